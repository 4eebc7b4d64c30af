"""What is worked out once, in NumPy, about a system whose values are known."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from jdromor._errors import InputError
from jdromor._linalg import doubling
from jdromor._linalg.arrays import AnyArray, HostArray, psd_factor
from jdromor._linalg.conditioning import ConditionedSystem, equilibrate, limit_transient_growth
from jdromor._linalg.enclosure import Enclosure, VerificationError, solve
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
from jdromor._systems.matrices import host_matrices
from jdromor._systems.stability import KEEP_UNSTABLE, poles_of, require_stable
from jdromor._systems.state_space import StateSpace

Value = TypeVar("Value")

# States whose Hankel value is below this share of the largest are rounding error.
_MINIMAL_ORDER_THRESHOLD = 1e-13
_RECENT_FACTS = 10
_PLAINLY_STABLE = 30  # squarings


def condition(system: Triple, shift: float | None) -> ConditionedSystem:
    """The discrete image of a stable system, in coordinates where doubling is accurate."""
    return limit_transient_growth(cayley.enclose_discrete(equilibrate(system), shift))


def ill_conditioned(cause: VerificationError) -> InputError:
    return InputError(
        f"the system is too close to instability, or too ill-conditioned, for float64: {cause}. "
        "Keep its slowest poles with keep_unstable=True (--keep-unstable), or use a modal or "
        "physical realisation instead of a companion form."
    )


class Analysis:
    """The discrete image of a system's dense stand-in, well conditioned and in normal form."""

    def __init__(
        self, stand_in: CompressedSystem, full_gain: Callable[[], HostArray] | None = None
    ) -> None:
        """`full_gain` finds the steady-state gain of a system that the stand-in only resembles."""
        (self.system, self.remainder), self._full_gain = stand_in, full_gain
        (self.given, self.D), self.dt = host_matrices(self.system), self.system.dt
        self._facts: dict[Hashable, object] = {}
        self._recent: dict[Hashable, object] = {}
        # A discrete system needs no shift, and no eigenvalues if its powers plainly decay.
        self.shift = None if self.dt else cayley.shift_for(self._stable_poles(), self.dt)
        try:
            self.tamed = condition(self.given, self.shift)
        except VerificationError as error:
            self._stable_poles()
            raise ill_conditioned(error) from error
        if self.dt and self.tamed.powers.used > _PLAINLY_STABLE:
            self._stable_poles()
        self.enclosed = self.tamed.system

    def _stable_poles(self) -> np.ndarray:
        poles = poles_of(self.given.A, continuous=self.dt == 0)
        require_stable("the system", poles, KEEP_UNSTABLE)
        return poles.values

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Work out a further fact about the system only once."""
        if key not in self._facts:
            self._facts[key] = compute()
        return cast(Value, self._facts[key])

    def recall(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The same for facts about a model or a covariance, of which only the latest are kept."""
        value = self._recent.pop(key, None)
        self._recent[key] = value = compute() if value is None else value
        for stale in list(self._recent)[:-_RECENT_FACTS]:
            self._recent.pop(stale, None)
        return cast(Value, value)

    @cached_property
    def form(self) -> NormalForm[np.ndarray]:
        return normal_form(self.enclosed.rounded(), self.tamed.powers)

    @cached_property
    def core(self) -> Triple[np.ndarray]:
        """The normal form without its dead states."""
        alive = max(1, int(np.count_nonzero(self.form.weights)))
        return leading_states(self.form.triple, alive)

    @cached_property
    def powers(self) -> doubling.Powers:
        """Of the core's A."""
        return doubling.powers_of(self.core.A.T).T  # stored as the tables want them

    @cached_property
    def tabulated_core(self) -> Tabulated:
        return tabulated(self.core, self.powers.T)

    @cached_property
    def doublings(self) -> int:
        """The system remembers about 2 to this power steps."""
        return int(self.powers.decay().doublings)

    @cached_property
    def gain(self) -> HostArray:
        """In the steady state, with D."""
        A, B, C, _ = self.enclosed
        gain = C @ solve(Enclosure.identity(len(A.high)) - A, B)
        return cayley.gain_scale(self.shift) * gain.high + self.D

    @cached_property
    def full_gain(self) -> HostArray:
        """The same for the system that was given."""
        return self.gain if self._full_gain is None else self._full_gain()

    def directions(self, covariance: HostArray) -> tuple[HostArray, HostArray]:
        """The core's balanced directions and Hankel values, for inputs of this covariance."""
        return self.directions_of(self.core.B @ psd_factor(covariance))

    def directions_of(self, B: HostArray) -> tuple[HostArray, HostArray]:
        """The same, for unit white noise that enters the core through this B."""
        key = "directions", B.tobytes()
        return self.recall(key, lambda: principal_directions(self.core.A, B, self.powers))

    @cached_property
    def largest_hankel_value(self) -> float:
        """Within a factor of twice the order of the peak gain, and mostly of two."""
        B = cayley.controllability_input(self.core, self.shift)
        return float(self.directions_of(B)[1][0])

    @property
    def minimal_order(self) -> int:
        weights = self.form.weights
        return max(1, int(np.sum(weights > _MINIMAL_ORDER_THRESHOLD * weights[0])))

    def model_from(self, image: Triple, direct: AnyArray | float = 0.0) -> StateSpace:
        """A model of the discrete image, as a model of the system. Its D differs by `direct`."""
        return StateSpace(*cayley.from_discrete(image, self.shift), self.D + direct, dt=self.dt)
