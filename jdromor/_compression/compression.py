"""A dense system close to a sparse one, as accurate as it is asked to be."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jdromor._compression import sampling
from jdromor._compression.approximation import USEFUL, Approximation, Approximator
from jdromor._compression.bounds import (
    SLACK,
    combined,
    largest_eigenvalue,
    power_of_two,
    spectral_bound,
)
from jdromor._compression.formulation import Formulation
from jdromor._compression.lyapunov import StableMatrix
from jdromor._compression.memory import refusing_if_out_of_memory
from jdromor._compression.peak import peak_bound
from jdromor._compression.rigid import split_rigid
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

# The basis is verified only at these accuracies, so that similar requests share that work.
# No finer request skips the usual one, which may show that rounding leaves nothing to gain.
_USUAL_AIM = 7e-7
_AIMS = (USEFUL, 1e-4, _USUAL_AIM, 5e-8, 1e-9, 1e-11, 0.0)
_SHARE = 0.75  # of the accuracy, which the projection may use up before the truncation
_ATTEMPTS = 4
_FINEST = 1e-13  # below this, a compression would only fit rounding error
_LEAST_SHARE = 1e-30  # of an output, so that its square stays far from underflow
# A first guess at how much more accurate the energy must be, if the peak is to be accurate too.
_PEAK_STRICTNESS = 100.0
# An input that the weight ignores is still resolved, to this many times the accuracy.
_LENIENCE = 1e3

Steering = Callable[[HostArray], HostArray]
"""From the system's error matrix M to a weight Z. A remainder R has the size √tr(Z R)."""


@contextlib.contextmanager
def _working_on(system: SparseSystem) -> Iterator[None]:
    with refusing_if_out_of_memory(system.order), one_blas_thread():
        yield


def can_prove(system: SparseSystem) -> bool:
    """Whether a compression would be within the limits, and its remainder proved."""
    with contextlib.suppress(InputError), _working_on(system):
        return not system._without_rigid_modes and Formulation(system).proved() is not None
    return False


def rigid_part(system: SparseSystem) -> StateSpace | None:
    """Return the part of the system whose poles are at a standstill, or None if it has none."""
    with _working_on(system):
        form = Formulation(system)
        if not form.lowest_modes.right.size:
            return None
        a, b, c = split_rigid(form.equations, form.lowest_modes)[0]
    a, b, c = form.in_given_units(Triple(a.T, c.T, b.T) if form.transposed else Triple(a, b, c))
    if form.discrete:  # (1 − s) / s is 2 / (z − 1)
        return StateSpace(a + np.eye(len(a)), 2 * b, c, dt=system.dt)
    part = StateSpace(a, b, c, dt=0)
    return part.discretize(system.dt) if system.held else part


class _Attempt(NamedTuple):
    compressed: CompressedSystem
    energy: HostArray  # about the compressed system's own error matrix
    gain: float  # at most about its H∞ norm

    def misses(self, weight: HostArray, peak: bool) -> tuple[float, float]:
        """Return the remainder's relative energy (as a root) and its relative peak."""
        remainder = self.compressed.remainder
        assert remainder is not None
        left, whole = (_size(weight, one) for one in (remainder.energy, self.energy))
        return _share(left, whole), _share(remainder.peak, self.gain) if peak else 0.0


class Compression:
    """Compresses one system. Creating it proves the system stable, or looks for why it is not.

    It keeps its basis for later calls, but each answer depends on that call's arguments alone.
    """

    def __init__(self, system: SparseSystem, progress: Progress | None = None) -> None:
        self._system, self._progress = system, progress or (lambda _: None)
        self._progress(f"proving the {system.order:,} states stable")
        with _working_on(system):
            self._form = Formulation(system)
            self._rounds = Approximator(self._form, system._without_rigid_modes, self._progress)
        self._lock = threading.Lock()

    @property
    def has_proof(self) -> bool:
        return self._rounds.proof is not None

    def compress(
        self,
        accuracy: float,
        weight: HostArray | None = None,
        peak: bool = False,
        leeway: float = 1,
        output_weights: HostArray | None = None,
    ) -> CompressedSystem:
        """Return a dense system whose remainder R has tr(weight M(R)) ≤ accuracy² tr(weight M(G)).

        With `peak`, also ‖R‖∞ ≤ accuracy ‖G‖∞. If rounding or a limit stands in the way, the
        remainder is larger, and still true. It may be `leeway` times as large, if that spares
        growing the basis. Both sizes are those of the outputs times `output_weights`.
        """
        weight = np.eye(self._system.n_inputs) if weight is None else np.asarray(weight, float)
        shares = np.ones(self._form.equations.D.centre.shape[0])
        if output_weights is not None and self._form.transposed:  # its basis mixes the outputs
            accuracy = accuracy * float(output_weights.min() / output_weights.max())
        elif output_weights is not None:
            shares = power_of_two(np.maximum(output_weights.min() / output_weights, _LEAST_SHARE))
        with self._lock, _working_on(self._system):
            try:
                return self._reach(max(accuracy, _FINEST), weight, peak, leeway, shares).compressed
            except VerificationError as error:
                raise InputError(
                    f"the system's slowest poles are too close to instability for float64, beside "
                    f"its fastest ones or its period: {error}. Split off the slowest poles, or "
                    "use a longer period."
                ) from error

    def steady_state_gain(self) -> HostArray:
        """Return that of the full system, with D, to about the last digit."""
        if self._system._without_rigid_modes:
            A, B, C, D = self.compress(1e-9).system._host_matrices()
            return D + C @ np.linalg.solve((self._system.dt > 0) * np.eye(len(A)) - A, B)
        with _working_on(self._system):
            return self._feedthrough()[0] + self._form.oriented(
                steady_state_gain(self._form.equations)
            )

    def _feedthrough(self, shares: HostArray | float = 1.0) -> tuple[HostArray, float]:
        """Return the whole D in float64, and a bound on the norm of its error over `shares`."""
        found = self._form.equations.D
        added, radius = (self._form.oriented(one.toarray()) for one in (found.centre, found.radius))
        D = self._system.D + added
        return D, spectral_bound((radius + EPSILON * np.abs(D) * (added != 0)).T / shares)

    def _reach(
        self, accuracy: float, weight: HostArray, peak: bool, leeway: float, shares: HostArray
    ) -> _Attempt:
        def worst(attempt: _Attempt) -> float:
            return max(attempt.misses(weight, peak))

        attempts: list[_Attempt] = []
        strictness = np.array([1.0, _PEAK_STRICTNESS * peak])
        for _ in range(_ATTEMPTS):
            steering = self._steering(weight, *strictness)
            for aim in (x for x in _AIMS if x * max(strictness) <= accuracy or x == _USUAL_AIM):
                found = self._rounds.reach(aim, shares)
                reached = self._remainder(found, steering)
                if reached <= _SHARE * accuracy * leeway or found.is_last:
                    break
            self._require_useful(found, self._remainder(found, self._steering(weight, 1, 0)))
            # A proven remainder is far above the true one, which the truncation should not spoil.
            least = min(reached / 4, max(accuracy / 4, 1e-7) if found.proved else math.inf)
            allowed = max(0.95 * accuracy - reached, least)
            attempt, size = self._finish(found, steering, allowed, shares)
            stuck = bool(attempts) and worst(attempt) > worst(attempts[-1]) / 1.01
            attempts.append(attempt)
            if worst(attempt) <= accuracy or reached > _SHARE * accuracy or stuck:
                break
            excess = np.array(attempt.misses(weight, peak)) / accuracy
            unused = max(_share(accuracy, size), 1.0)  # what this attempt had in hand
            strictness *= np.where(excess > 1, np.minimum(1.5 * excess * unused, 1e6), 1)
        best = min(attempts, key=worst)
        if worst(best) > accuracy * leeway and found.obstacle:
            notify(
                f"the compression stopped with a remainder of {worst(best):.1e} of the output, not "
                f"{accuracy:.1e}, because {found.obstacle}. The bound allows for it, and is looser."
            )
        return best

    def _require_useful(self, found: Approximation, remainder: float) -> None:
        if not remainder < 0.5:
            raise InputError(
                f"the compression does not converge: {found.obstacle or 'it has met rounding'}, "
                f"and the remainder is still {remainder:.1e} of the output. Too many lightly "
                "damped modes reach the outputs. Add the damping that the model lacks at high "
                "frequencies, such as a multiple of the stiffness (--rayleigh ALPHA,BETA with "
                "BETA > 0); or keep fewer inputs or outputs; or, if it fits, use "
                "system.to_dense()."
            )

    def _on_inputs(self, energy: HostArray) -> HostArray:
        """Turn a bound for the outputs of the cascade into one for the inputs of the system."""
        if self._form.transposed:
            return energy
        return np.trace(energy) * SLACK * np.eye(self._system.n_inputs)

    def _remainder(self, found: Approximation, steering: Steering) -> float:
        weight = steering(found.energy)
        return sum(_size(weight, self._on_inputs(one)) for one in found.errors)

    def _steering(self, weight: HostArray, for_energy: float, for_peak: float) -> Steering:
        units = self._form.input_units / self._form.input_units.max()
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

    def _finish(
        self, found: Approximation, steering: Steering, allowed: float, shares: HostArray
    ) -> tuple[_Attempt, float]:
        """Truncate and sample the cascade. Also return the remainder's size under the steering."""
        weight, system = steering(found.energy), self._system
        model, dropped = self._truncate(found, weight, allowed)
        self._progress(f"compressed to {len(model.A)} states")
        growth = _growth(model)
        if not self._form.transposed:
            model = Triple(model.A.T, model.C.T, model.B.T)
        energy = combined([*map(self._on_inputs, found.errors), *dropped], weight)
        size = _size(weight, energy)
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
        return self._in_given_units(model, stable, energy, found.proved, shares), size

    def _truncate(self, found: Approximation, weight: HostArray, allowed: float) -> Truncated:
        """Return the fewest states found whose error is allowed, with bounds for the inputs."""
        sizes = np.sqrt(np.diag(weight))
        if not self._form.transposed:
            sizes = np.full(len(found.c), np.linalg.norm(sizes))
        balancing = Balancing(found.cascade, found.c, sizes)
        best, least, budget, order = None, math.inf, allowed**2, 0
        for _ in range(_ATTEMPTS):
            order = min(max(balancing.order_for(budget), order + 1), balancing.rank)
            try:
                model, energies = balancing.truncate(order)
            except VerificationError:
                budget = max(budget * 100, 1e-24) if best is None else budget
                order = 0 if best is None else order
                continue
            energies = [self._on_inputs(one) for one in energies]
            size = _size(weight, combined(energies, weight))
            if size > least / 1.01:
                break
            best, least = Truncated(model, energies), size
            if size <= allowed or order == balancing.rank:
                break
            budget *= (allowed / size) ** 2 / 2
        if best is None:
            raise VerificationError("no truncation could be proved stable")
        return best

    def _in_given_units(
        self,
        model: Triple,
        stable: StableMatrix,
        energy: HostArray,
        proved: bool,
        outputs: HostArray,
    ) -> _Attempt:
        """The model's outputs, and those that `energy` bounds, are still divided by `outputs`."""
        system, form, proof = self._system, self._form, self._rounds.proof
        outputs = np.ones(system.n_outputs) if form.transposed else outputs
        envelopes = [stable.envelope(model.B, model.C)]
        if proof is not None:
            whole = proof.envelope._replace(area=proof.envelope.area / outputs.min())
            envelopes.append(whole.held(system.dt) if system.held else whole)
        largest = form.input_units.max()
        shares, unit = form.input_units / largest, largest * form.output_unit
        energy = energy * np.outer(shares, shares)
        peak = peak_bound(largest_eigenvalue(energy), envelopes, discrete=system.dt > 0) * unit

        own, gain = stable.sizes(model.B * shares, model.C)
        D, D_error = self._feedthrough(outputs)
        energy = energy * unit**2 + (system.dt > 0) * D_error**2 * np.eye(len(energy))
        reason = None if proved else self._why_unproved()
        remainder = Remainder(energy * SLACK, float(peak + D_error) * SLACK, reason, outputs)
        model = model._replace(C=model.C * outputs[:, None])
        dense = StateSpace(*form.in_given_units(model), D, dt=system.dt)
        return _Attempt(CompressedSystem(dense, remainder), own * unit**2, gain * unit)

    def _why_unproved(self) -> str:
        if self.has_proof:
            return (
                "the system is stable, but the proven bound on its compression is too loose to use"
            )
        if self._system._without_rigid_modes:
            return "the rigid-body modes of a sparse system are split off without a proof"
        if self._system.damping_ratio:
            return (
                "the compression of a sparse model with a damping ratio has no proof. That of one "
                "with Rayleigh damping has"
            )
        return (
            "no proof of stability was found for the full system. One is found if E is symmetric "
            "and semidefinite and A + Aᵀ is negative definite, if damping and stiffness are "
            "symmetric and positive definite, or if a discrete system is a contraction, unless it "
            "is too ill-conditioned. Any stable system has a proof after system.to_dense(), if it "
            "fits"
        )


def _size(weight: HostArray, energy: HostArray) -> float:
    return math.sqrt(max(np.sum(weight * energy), 0.0))


def _growth(model: Triple) -> float:
    """Bound the largest eigenvalue of (A + Aᵀ) / 2, which is tiny for an output-normal model."""
    A, C = Enclosure.exact(model.A), Enclosure.exact(model.C)
    return spectral_bound((A + A.T + C.T @ C).magnitude()) / 2 * SLACK


def _share(part: float, whole: float) -> float:
    return 0.0 if part == 0 else part / whole if whole > 0 else math.inf
