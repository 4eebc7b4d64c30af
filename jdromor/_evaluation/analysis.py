"""What is worked out once, in NumPy, about a system whose values are known."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from jdromor._errors import InputError
from jdromor._linalg.arrays import HostArray, known_value, psd_factor
from jdromor._linalg.conditioning import Realization, equilibrate, tame
from jdromor._linalg.enclosure import VerificationError
from jdromor._linalg.normal_form import NormalForm, Triple, normal_form, principal_directions
from jdromor._systems import cayley
from jdromor._systems.stability import poles_of, require_stable
from jdromor._systems.state_space import StateSpace

Value = TypeVar("Value")

# States whose Hankel value is below this share of the largest are rounding error.
_MINIMAL_ORDER_THRESHOLD = 1e-13
_REMEMBERED_WEIGHTS = 4


def known_matrices(system: StateSpace) -> tuple[Triple, HostArray] | None:
    A, B, C, D = map(known_value, (system.A, system.B, system.C, system.D))
    return None if A is None or B is None or C is None or D is None else (Triple(A, B, C), D)


def condition(system: Triple, shift: float | None) -> Realization:
    """The discrete image of a stable system, in coordinates where doubling is accurate."""
    return tame(cayley.enclose_discrete(equilibrate(system), shift))


def ill_conditioned(cause: VerificationError) -> InputError:
    return InputError(
        f"the system is too close to instability, or too ill-conditioned, for float64: {cause}. "
        "Split off its slowest poles, or use a modal or physical realisation instead of a "
        "companion form."
    )


class Analysis:
    """A stable system's discrete image, well conditioned and in normal form."""

    def __init__(self, given: Triple, D: HostArray, dt: float) -> None:
        self.given, self.D, self.dt = given, D, dt
        self._directions: dict[bytes, tuple[HostArray, HostArray]] = {}
        self._facts: dict[Hashable, Any] = {}
        poles = poles_of(given.A, continuous=dt == 0)
        require_stable("the system", poles)
        speeds = np.abs(poles.values)
        self.shift = None if dt > 0 else float(cayley.shift_between(speeds.min(), speeds.max()))
        try:
            self.realization = condition(given, self.shift)
        except VerificationError as error:
            raise ill_conditioned(error) from error

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Work out a further fact about the system only once."""
        if key not in self._facts:
            self._facts[key] = compute()
        return self._facts[key]

    @cached_property
    def form(self) -> NormalForm:
        return normal_form(self.realization.rounded())

    @cached_property
    def core(self) -> Triple:
        """The normal form without its dead states."""
        alive = max(1, int(np.count_nonzero(self.form.weights)))
        return leading_states(self.form.triple, alive)

    def directions(self, covariance: HostArray) -> tuple[HostArray, HostArray]:
        """The core's balanced directions and Hankel values, for inputs of this covariance."""
        key = covariance.tobytes()
        if key not in self._directions:
            if len(self._directions) == _REMEMBERED_WEIGHTS:
                del self._directions[next(iter(self._directions))]
            weighted = self.core.B @ psd_factor(covariance)
            self._directions[key] = principal_directions(self.core.A, weighted)
        return self._directions[key]

    @property
    def minimal_order(self) -> int:
        weights = self.form.weights
        return max(1, int(np.sum(weights > _MINIMAL_ORDER_THRESHOLD * weights[0])))

    def model_from(self, image: Triple) -> StateSpace:
        """A model of the discrete image, as a model of the system."""
        return StateSpace(*cayley.from_discrete(image, self.shift), self.D, dt=self.dt)


def leading_states(system: Triple, count: int) -> Triple:
    A, B, C = system
    return Triple(*map(np.ascontiguousarray, (A[:count, :count], B[:count], C[:, :count])))
