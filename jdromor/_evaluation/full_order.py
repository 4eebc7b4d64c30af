"""The full-order model: what is worked out once, in NumPy, about a system with known values."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from jdromor._errors import InputError
from jdromor._limits import quick_states
from jdromor._linalg import doubling
from jdromor._linalg.arrays import AnyArray, HostArray, psd_factor
from jdromor._linalg.conditioning import ConditionedSystem, enclose_gain, limit_transient_growth
from jdromor._linalg.enclosure import Enclosure, VerificationError
from jdromor._linalg.normal_form import (
    NormalForm,
    Triple,
    leading_states,
    normal_form,
    principal_directions,
)
from jdromor._linalg.tabulated import Tabulated, tabulated
from jdromor._systems import cayley
from jdromor._systems.compressed import CompressedSystem
from jdromor._systems.matrices import (
    as_it_stands,
    exact_form,
    host_matrices,
    is_converted,
    system_poles,
)
from jdromor._systems.modal import modal_form
from jdromor._systems.origin import ExactSystem
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.stability import KEEP_UNSTABLE, require_stable
from jdromor._systems.state_space import StateSpace
from jdromor._types import Progress

if TYPE_CHECKING:
    from jdromor._compression import Compression

Value = TypeVar("Value")

# States whose Hankel value is below this share of the largest are rounding error.
_MINIMAL_ORDER_THRESHOLD = 1e-13
# The RMS size of what a compression leaves out, over that of the output. A certificate starts with
# the first, and asks for more as it needs. The evaluators cannot ask, so they get the second.
ROUGH, FINE = 1e-5, 1e-7
_MARGIN = 2.0  # a finer compression aims this far below what is needed, so that one is enough
# A conversion that leaves a larger share of the response open would make any bound loose.
_LARGEST_UNCERTAINTY = 1e-8
_EXACT_TO_ROUNDING = 1e-11  # as a share of the RMS output
_RECENT_FACTS = 10
# If A vanishes within so many squarings, no pole is near enough to the circle to need a look.
_PLAINLY_STABLE = 30


def condition(
    system: Triple | ExactSystem, shift: float | None, output_weights: HostArray | None = None
) -> ConditionedSystem:
    """Return a stable system's discrete equivalent, in coordinates where doubling is accurate."""
    scaled = (system if isinstance(system, ExactSystem) else ExactSystem.of(*system)).enclosed()
    scaled = scaled._replace(C=_weighted(scaled.C, output_weights))
    return limit_transient_growth(cayley.enclose_discrete(scaled, shift))


def _weighted(rows: Enclosure, weights: HostArray | None) -> Enclosure:
    return rows if weights is None else rows * Enclosure.exact(weights[:, None])


def _uncertainty(conditioned: ConditionedSystem) -> float:
    """Estimate the share of the response that the radii of the enclosures leave open."""
    A, B, C, _ = conditioned.system
    shares = [one.radius.max() / (np.abs(one.high).max() or np.inf) for one in (B, C)]
    return float(max(A.radius.max() * 2.0 ** int(conditioned.powers.decay().doublings), *shares))


def ill_conditioned(cause: VerificationError) -> InputError:
    """Return the refusal of a system for which no proof can be made."""
    return InputError(
        f"the system is too close to instability, or too ill-conditioned, for float64: {cause}. "
        "Keep its slowest poles with keep_unstable=True (--keep-unstable), or use a modal or "
        "physical realisation instead of a companion form."
    )


class FullOrderModel:
    """A stable system in the forms that the evaluators, the solver and the proofs work on.

    It does not change once it is made: a finer compression or another weighting is a new object.
    It only caches facts that follow from it.

    Attributes:
        given: The system as the user gave it.
        system: A dense form of `given`: itself, or the compression of a sparse one.
        remainder: Bounds on `given` less `system`; None if they are the same.
        matrices: The A, B and C of `system`, in NumPy. Those of a converted system are rounded.
        output_weights: A factor on each output, or None. The attributes above are in the user's
            units. Those below, and all errors, are weighted.
        D: The feedthrough.
        shift: The α of the Cayley transform, or None in discrete time.
        conditioned: The discrete equivalent of the exact system, from before any conversion, in
            verified arithmetic, with the powers of its A.
    """

    def __init__(
        self,
        given: StateSpace | SparseSystem,
        compressed: CompressedSystem,
        compression: Compression | None = None,
        output_weights: HostArray | None = None,
    ) -> None:
        self.given, self._compressed, self._compression = given, compressed, compression
        (self.system, self.remainder), self.output_weights = compressed, output_weights
        (self.matrices, D), self.dt = host_matrices(self.system), self.system.dt
        self._row_weights = 1.0 if output_weights is None else output_weights[:, None]
        self.D = D * self._row_weights
        if self.remainder is not None and output_weights is not None:
            self.remainder = self.remainder.weighted(output_weights)
        self._facts: dict[Hashable, object] = {}
        self._recent: dict[Hashable, object] = {}
        self._exact = exact_form(self.system)
        # A discrete system needs no shift, and no eigenvalues if its powers plainly decay.
        self.shift = None if self.dt else cayley.shift_for(self._stable_poles(), self.dt)
        self.conditioned = self._condition()
        if self.dt and self.conditioned.powers.used > _PLAINLY_STABLE:
            self._stable_poles()
        self.enclosed = self.conditioned.system

    def _condition(self) -> ConditionedSystem:
        """Condition the exact system. If its enclosure is too wide for a proof, give that up."""
        cause = None
        try:
            found = condition(self._exact, self.shift, self.output_weights)
            if _uncertainty(found) <= _LARGEST_UNCERTAINTY or not self._exact.A.radius.any():
                return found
        except VerificationError as error:
            cause = error
        if cause is not None and not self._exact.A.radius.any():
            self._stable_poles()
            raise ill_conditioned(cause) from cause
        self._exact = self._exact.approximate("it loses more than 20 digits")
        return self._condition()

    @classmethod
    def of(
        cls,
        given: StateSpace | SparseSystem,
        accuracy: float = ROUGH,
        progress: Progress | None = None,
    ) -> FullOrderModel:
        """Analyse a system. A sparse one is first compressed to this relative accuracy."""
        if isinstance(given, StateSpace):
            return cls(given, CompressedSystem(given))
        from jdromor._compression import Compression

        compression = Compression(given, progress)
        if not compression.has_proof and given._dense_order <= min(given.order - 1, quick_states()):
            with contextlib.suppress(InputError):  # only an estimate is then to be had
                return cls.of(given.to_dense())
        return cls(given, compression.compress(accuracy), compression)

    def __reduce__(self) -> tuple[type[FullOrderModel], tuple[object, ...]]:
        """The caches and the sparse factorisations are left behind, and made again on demand."""
        return FullOrderModel, (self.given, self._compressed, None, self.output_weights)

    @property
    def is_compressed(self) -> bool:
        return isinstance(self.given, SparseSystem)

    @property
    def unproved(self) -> str | None:
        """The reason why no bound can be proved for the given system, or None if one can."""
        return self._exact.unproved if self.remainder is None else self.remainder.unproved

    @cached_property
    def compression(self) -> Compression:
        from jdromor._compression import Compression

        assert isinstance(self.given, SparseSystem)
        return self._compression or Compression(self.given, None)

    def weighted(self, output_weights: HostArray | None) -> FullOrderModel:
        """Return the same system with a positive factor on each output."""
        if output_weights is None and self.output_weights is None:
            return self
        return FullOrderModel(self.given, self._compressed, self._compression, output_weights)

    def finer(self, factor: float, covariance: HostArray, *, peak: bool) -> FullOrderModel | None:
        """Return a compression with at most `factor` times this one's remainder, if one is finer.

        The remainder is measured for inputs of this covariance, and by its gain too if `peak`.
        """
        if not self.is_compressed or self.remainder is None:
            return None
        B = self.core.B
        output = np.sum(B @ covariance * B) or 1.0
        share = math.sqrt(np.sum(covariance * self.remainder.energy) / output)
        if peak:
            size = max(float(np.linalg.norm(self.gain - self.D, 2)), self.largest_hankel_value)
            share = max(share, self.remainder.peak / (size or 1.0))
        accuracy, weights = factor * share / _MARGIN, self.output_weights
        if weights is not None:  # new weights can make the remainder as large as the output
            accuracy = min(accuracy, ROUGH)
        compressed = self.compression.compress(accuracy, covariance, peak, _MARGIN, weights)
        old, new = self.remainder, compressed.remainder
        assert new is not None
        new = new if weights is None else new.weighted(weights)
        closer = np.sum(covariance * new.energy) < 0.9 * np.sum(covariance * old.energy)
        if not (closer or (peak and new.peak < 0.9 * old.peak)):
            return None
        return FullOrderModel(self.given, compressed, self.compression, self.output_weights)

    def _stable_poles(self) -> np.ndarray:
        poles = system_poles(self.system)
        require_stable("the system", poles, KEEP_UNSTABLE)
        return poles.values

    def condition_model(self, model: StateSpace) -> ConditionedSystem:
        """Return a stable model in the terms of `conditioned`: discrete, and weighted."""
        return condition(exact_form(model), self.shift, self.output_weights)

    def feedthrough_error(self, model: StateSpace) -> Enclosure:
        """Return D − D̂, weighted."""
        difference = exact_form(self.system).D - exact_form(model).D
        return _weighted(difference, self.output_weights)

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Work out a further fact about the system only once."""
        if key not in self._facts:
            self._facts[key] = compute()
        return cast(Value, self._facts[key])

    def recall(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Work out a fact about a model or a covariance, unless it is among the latest few."""
        value = self._recent.pop(key, None)
        self._recent[key] = value = compute() if value is None else value
        for stale in list(self._recent)[:-_RECENT_FACTS]:
            self._recent.pop(stale, None)
        return cast(Value, value)

    @cached_property
    def form(self) -> NormalForm[np.ndarray]:
        """The output-normal form of the discrete equivalent, with states sorted by importance."""
        return normal_form(self.enclosed.rounded(), self.conditioned.powers)

    @cached_property
    def core(self) -> Triple[np.ndarray]:
        """The output-normal discrete equivalent, without its negligible states."""
        order = max(1, int(np.count_nonzero(self.form.weights)))
        return leading_states(self.form.triple, order)

    @cached_property
    def powers(self) -> doubling.Powers:
        """The repeated squares of `core.A`."""
        return doubling.powers_of(self.core.A.T).T  # stored as the tables want them

    @cached_property
    def tabulated_core(self) -> Tabulated:
        """The system `core`, with the tables that make a model's error cost O(n² r)."""
        return tabulated(self.core, self.powers.T)

    @cached_property
    def doublings(self) -> int:
        """The number k for which the state takes about 2ᵏ steps to die away."""
        return int(self.powers.decay().doublings)

    @cached_property
    def gain(self) -> HostArray:
        """The steady-state gain, with D."""
        return cayley.gain_scale(self.shift) * enclose_gain(*self.enclosed[:3]).high + self.D

    @cached_property
    def given_gain(self) -> HostArray:
        """The steady-state gain of `given`, which that of a compression only resembles."""
        if not self.is_compressed:
            return self.gain
        return self.compression.steady_state_gain() * self._row_weights

    def directions(self, covariance: HostArray) -> tuple[HostArray, HostArray]:
        """Return the core's balanced directions and Hankel values, for this input covariance."""
        return self.directions_of(self.core.B @ psd_factor(covariance))

    def directions_of(self, B: HostArray) -> tuple[HostArray, HostArray]:
        """Return the balanced directions and Hankel values for unit white noise through this B."""
        key = "directions", B.tobytes()
        return self.recall(key, lambda: principal_directions(self.core.A, B, self.powers))

    @cached_property
    def largest_hankel_value(self) -> float:
        """The Hankel norm, which is mostly within a factor of two of the peak gain."""
        B = cayley.controllability_input(self.core, self.shift)
        return float(self.directions_of(B)[1][0])

    @property
    def minimal_order(self) -> int:
        """The number of states that affect the response by more than rounding."""
        weights = self.form.weights
        return max(1, int(np.sum(weights > _MINIMAL_ORDER_THRESHOLD * weights[0])))

    def exact_model(self) -> StateSpace:
        """Return a float64 model that leaves nothing out, in the system's states if they serve."""
        if self.minimal_order < self.system.order:
            return self.model_from(leading_states(self.core, self.minimal_order))
        rounded = as_it_stands(self.system)
        if not is_converted(self.system) or self._relative_error(rounded) <= _EXACT_TO_ROUNDING:
            return rounded
        # Rounding spoils the slow modes of a stiff system, unless each has states of its own.
        modal = StateSpace(*modal_form(self._exact, self.dt)[0], self.system.D, dt=self.dt)
        return min(rounded, modal, key=self._relative_error)

    def _relative_error(self, model: StateSpace) -> float:
        """Estimate a model's RMS error over the RMS output, for white inputs and without D."""
        try:
            M = self.tabulated_core.error_matrix(self.condition_model(model).system.rounded())
        except VerificationError:
            return math.inf
        return math.sqrt(abs(np.trace(M)) / (np.sum(self.core.B**2) or 1.0))

    def model_from(self, discrete: Triple, direct: AnyArray | float = 0.0) -> StateSpace:
        """Return a model of `conditioned` as a model of the system, with D̂ − D = `direct`."""
        return self.in_user_units(cayley.from_discrete(discrete, self.shift), direct)

    def in_user_units(self, model: Triple, direct: AnyArray | float = 0.0) -> StateSpace:
        """Undo the output weights on a model in the system's time domain, with D̂ − D = `direct`."""
        D = host_matrices(self.system)[1] + direct / self._row_weights
        return StateSpace(model.A, model.B, model.C / self._row_weights, D, dt=self.dt)
