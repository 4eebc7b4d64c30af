"""The front door: a dense stand-in for a sparse system, as accurate as it is asked to be."""

import math
from typing import NamedTuple

import numpy as np

from jdromor._compression import diagnosis, sampling
from jdromor._compression.bounds import SLACK, combined, largest_eigenvalue, spectral_bound
from jdromor._compression.lyapunov import StableMatrix
from jdromor._compression.memory import refusing_if_out_of_memory, require_room
from jdromor._compression.peak import peak_bound
from jdromor._compression.pencil import Pencil
from jdromor._compression.proof import find_proof
from jdromor._compression.run import Run, Steering
from jdromor._compression.steady_state import steady_state_gain
from jdromor._compression.truncation import Balancing, Truncated
from jdromor._errors import InputError, notify
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import Enclosure, VerificationError
from jdromor._linalg.normal_form import Triple
from jdromor._systems.compressed import CompressedSystem, Remainder
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace
from jdromor._threads import one_blas_thread
from jdromor._types import Progress

MAX_THIN_SIDE = 48
MAX_WIDE_SIDE = 2000
_ATTEMPTS = 4
# A first guess at how much more accurate the energy must be, if the peak is to be accurate too.
_PEAK_STRICTNESS = 100.0
# An input that the weight ignores is still resolved, to this many times the accuracy.
_LENIENCE = 1e3

_DOUBT = (
    "no proof of stability was found for the full system. One is found if E is symmetric and "
    "definite and A + Aᵀ has the opposite sign, if mass, damping and stiffness are symmetric and "
    "positive definite, or if a discrete system is a contraction, unless it is too ill-conditioned"
)


def can_prove(system: SparseSystem) -> bool:
    """Whether a compression would be within the limits, and its remainder proved."""
    if _too_wide(system):
        return False
    try:
        with refusing_if_out_of_memory(system):
            require_room(pencil := Pencil(system))
            return find_proof(pencil) is not None
    except InputError:
        return False


class _Attempt(NamedTuple):
    stand_in: CompressedSystem
    energy: HostArray  # about the stand-in's own error matrix
    gain: float  # at most about its H∞ norm

    def misses(self, weight: HostArray, peak: bool) -> tuple[float, float]:
        """The remainder's relative energy (as a root) and peak."""
        remainder = self.stand_in.remainder
        assert remainder is not None
        left, whole = (max(np.sum(weight * one), 0.0) for one in (remainder.energy, self.energy))
        return math.sqrt(_share(left, whole)), _share(remainder.peak, self.gain) if peak else 0.0


class Compression:
    """A resumable compression. Creating it proves the system stable, or looks for why it is not."""

    def __init__(self, system: SparseSystem, progress: Progress | None = None) -> None:
        if complaint := _too_wide(system):
            raise InputError(complaint)
        self._system, self._progress = system, progress or (lambda _: None)
        self._progress(f"proving the {system.order:,} states stable")
        with refusing_if_out_of_memory(system), one_blas_thread():
            self._pencil = Pencil(system)
            require_room(self._pencil)
            self._proof = find_proof(self._pencil)
            if self._proof is None:
                diagnosis.require_regular(self._pencil)
            self._envelope = None if self._proof is None else self._proof.envelope()
            self._run = Run(self._pencil, self._proof, progress)
        if self._proof is not None:  # the run measures its residual in one of the two norms only
            (self._proof.loss if self._run.iteration.transposed else self._proof.storage).release()
        self._latest: _Attempt | None = None

    def stand_in(
        self, accuracy: float, weight: HostArray | None = None, peak: bool = False
    ) -> CompressedSystem:
        """A dense system whose remainder R has √tr(weight M(R)) ≤ accuracy √tr(weight M(G)).

        With `peak`, also ‖R‖∞ ≤ accuracy ‖G‖∞. If rounding or a limit stands in the way, the
        remainder is larger, and still true. A further call carries on where this one stopped.
        """
        weight = np.eye(self._system.n_inputs) if weight is None else np.asarray(weight, float)
        with refusing_if_out_of_memory(self._system), one_blas_thread():
            try:
                self._latest = self._reach(accuracy, weight, peak)
            except VerificationError as error:
                raise InputError(
                    f"the system's slowest poles are too close to instability for float64, beside "
                    f"its fastest ones or its period: {error}. Split off the slowest poles, or "
                    "use a longer period."
                ) from error
        return self._latest.stand_in

    def steady_state_gain(self) -> HostArray:
        """The full system's, with D, to about the last digit."""
        with refusing_if_out_of_memory(self._system), one_blas_thread():
            return steady_state_gain(self._system)

    def _reach(self, accuracy: float, weight: HostArray, peak: bool) -> _Attempt:
        def worst(attempt: _Attempt) -> float:
            return max(attempt.misses(weight, peak))

        best, strictness = self._latest, np.array([1.0, _PEAK_STRICTNESS * peak])
        if best is not None and worst(best) <= accuracy:
            return best
        for count in range(_ATTEMPTS):
            steering = self._steering(weight, *strictness)
            # Stopped any sooner, the cascade's own error would take up states in the stand-in.
            self._run.converge(steering, accuracy / 8)
            reached = self._run.remainder(steering)
            short = reached > accuracy / 2
            if short and not self._run.at_rounding:
                self._require_useful(self._run.remainder(self._steering(weight, 1, 0)))
            attempt, size = self._finish(steering, max(0.95 * accuracy - reached, reached / 4))
            stuck = count > 0 and best is not None and worst(attempt) > worst(best) / 1.5
            best = attempt if best is None else min(best, attempt, key=worst)
            if worst(best) <= accuracy or short or stuck:
                break
            excess = np.array(attempt.misses(weight, peak)) / accuracy
            unused = max(_share(accuracy, size), 1.0)  # what this attempt had in hand
            strictness *= np.where(excess > 1, np.minimum(1.5 * excess * unused, 1e6), 1)
        assert best is not None
        if worst(best) > accuracy and (obstacle := self._run.obstacle()):
            notify(
                f"the compression stopped with a remainder of {worst(best):.1e} of the output, not "
                f"{accuracy:.1e}, because {obstacle}. The bound allows for it, and is looser."
            )
        return best

    def _require_useful(self, remainder: float) -> None:
        if not remainder < 0.5:
            raise InputError(
                f"the compression does not converge: {self._run.obstacle()}, and the remainder "
                f"is still {remainder:.1e} of the output. Too many lightly damped modes reach the "
                "outputs. Add the damping that the model lacks at high frequencies, keep fewer "
                "inputs or outputs, or use system.to_dense() if it fits."
            )

    def _steering(self, weight: HostArray, for_energy: float, for_peak: float) -> Steering:
        units = self._pencil.input_units / self._pencil.input_units.max()
        parts = (
            (weight * np.outer(units, units), for_energy),
            (np.diag(units**2), for_peak),
            (np.eye(len(units)), 1 / _LENIENCE),
        )

        def steering(M: HostArray) -> HostArray:
            total = np.zeros_like(M)
            for part, factor in parts:
                shape = part / (np.abs(part).max() or 1.0)
                size = max(np.sum(shape * M), EPSILON**2 * np.trace(M), 1e-200)
                total += factor**2 * shape / size
            return total

        return steering

    def _finish(self, steering: Steering, allowed: float) -> tuple[_Attempt, float]:
        """Also returns the remainder's size under the steering."""
        iteration = self._run.iteration
        weight = steering(iteration.captured)
        model, dropped = self._truncate(weight, allowed)
        self._progress(f"compressed to {len(model.A)} states")
        growth = _growth(model)
        if iteration.transposed:
            model = Triple(model.A.T, model.C.T, model.B.T)
        energy = combined([*iteration.left_out(), *dropped], weight)
        size = math.sqrt(max(np.sum(weight * energy), 0.0))

        system = self._system
        if system.dt == 0:
            stable = StableMatrix(model.A, discrete=False)
        else:
            # A hold averages the impulse response, so by Cauchy–Schwarz its M is at most dt · M.
            factor = system.dt if system.held else 2.0
            model, stable, rounded = (
                sampling.held(model, growth, system.dt)
                if system.held
                else sampling.from_pencil(model)
            )
            energy = combined([factor * energy, *rounded], weight)
        return self._in_given_units(model, stable, energy), size

    def _truncate(self, weight: HostArray, allowed: float) -> Truncated:
        """The fewest states found whose error is allowed, with bounds for the system's inputs."""
        iteration = self._run.iteration
        cascade = iteration.cascade()
        sizes = np.sqrt(np.diag(weight))
        if iteration.transposed:
            sizes = np.full(cascade.B.shape[2], np.linalg.norm(sizes))
        balancing = Balancing(cascade, sizes)
        best, least, budget, order = None, math.inf, allowed**2, 0
        for _ in range(_ATTEMPTS):
            if order == balancing.rank:
                break
            order = max(balancing.order_for(budget), order + 1)
            try:
                model, energies = balancing.truncate(order)
            except VerificationError:
                continue
            energies = [iteration.on_inputs(one) for one in energies]
            size = math.sqrt(max(np.sum(weight * combined(energies, weight)), 0.0))
            if size > least / 1.2:
                break
            best, least = Truncated(model, energies), size
            if size <= allowed:
                break
            budget *= (allowed / size) ** 2 / 2
        return best or Truncated(cascade.whole(), [])

    def _in_given_units(self, model: Triple, stable: StableMatrix, energy: HostArray) -> _Attempt:
        system, pencil = self._system, self._pencil
        envelopes = [stable.envelope(model.B, model.C)]
        if self._envelope is not None:
            envelopes.append(self._envelope.held(system.dt) if system.held else self._envelope)
        largest = pencil.input_units.max()
        shares, unit = pencil.input_units / largest, largest * pencil.output_unit
        energy = energy * np.outer(shares, shares)
        peak = peak_bound(largest_eigenvalue(energy), envelopes, discrete=system.dt > 0) * unit

        own, gain = stable.sizes(model.B * shares, model.C)
        B, C = model.B * pencil.input_units, model.C * pencil.output_unit
        remainder = Remainder(energy * unit**2, float(peak), None if self._proof else _DOUBT)
        dense = StateSpace(model.A, B, C, system.D, dt=system.dt)
        return _Attempt(CompressedSystem(dense, remainder), own * unit**2, gain * unit)


def _growth(model: Triple) -> float:
    """At least the largest eigenvalue of (A + Aᵀ) / 2. It is tiny for an output-normal model."""
    A, C = Enclosure.exact(model.A), Enclosure.exact(model.C)
    return spectral_bound((A + A.T + C.T @ C).magnitude()) / 2 * SLACK


def _share(part: float, whole: float) -> float:
    return 0.0 if part == 0 else part / whole if whole > 0 else math.inf


def _too_wide(system: SparseSystem) -> str | None:
    thin, wide = sorted((system.n_inputs, system.n_outputs))
    if thin <= MAX_THIN_SIDE and wide <= MAX_WIDE_SIDE:
        return None
    return (
        f"the system has {system.n_inputs:,} inputs and {system.n_outputs:,} outputs, but the "
        f"sparse method takes at most {MAX_THIN_SIDE} of one kind and {MAX_WIDE_SIDE:,} of the "
        "other. Keep or combine those that matter, reduce the outputs in groups, or use "
        "system.to_dense() if it fits."
    )
