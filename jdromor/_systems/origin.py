"""What a converted system remembers of the matrices that the user gave.

Dividing by E, holding, splitting and realising a transfer function all round their results. So
each attaches to its result an `Origin`, which repeats the step in verified arithmetic. The
analysis and the proofs start from that enclosure, and not from the rounded matrices.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from jdromor._linalg.arrays import HostArray
from jdromor._linalg.conditioning import balancing_factors
from jdromor._linalg.enclosure import Enclosure, VerificationError
from jdromor._linalg.normal_form import Triple

if TYPE_CHECKING:
    from jdromor._systems.state_space import StateSpace


class ExactSystem(NamedTuple):
    """Enclosures of an A, B, C and D that have exactly the transfer function that the user gave.

    If `unproved` holds a reason, they are only known to describe a system near that one.
    """

    A: Enclosure
    B: Enclosure
    C: Enclosure
    D: Enclosure
    unproved: str | None = None

    @staticmethod
    def of(A: HostArray, B: HostArray, C: HostArray, D: HostArray | None = None) -> ExactSystem:
        """Take float64 matrices as exact. D defaults to zero."""
        D = np.zeros((len(C), B.shape[1])) if D is None else D
        return ExactSystem(*map(Enclosure.exact, (A, B, C, D)))

    @property
    def order(self) -> int:
        return len(self.A.high)

    def rounded(self) -> Triple[np.ndarray]:
        """Return A, B and C in float64."""
        return Triple(self.A.high, self.B.high, self.C.high)

    def approximate(self, cause: object) -> ExactSystem:
        """Return the midpoints, marked as unproved for this cause."""
        A, B, C, D = (matrix.centre() for matrix in self[:4])
        reason = (
            f"the conversion to state space could not be verified, as {cause}. To certify the "
            "converted matrices themselves, pass StateSpace(s.A, s.B, s.C, s.D, dt=s.dt) for the "
            "converted system s, or save it and use that file"
        )
        return ExactSystem(A, B, C, D, self.unproved or reason)

    def states(self, chosen: np.ndarray) -> ExactSystem:
        """Keep only these states."""
        A = self.A[np.ix_(chosen, chosen)]
        return self._replace(A=A, B=self.B[chosen], C=self.C[:, chosen])

    def channels(self, inputs: np.ndarray, outputs: np.ndarray) -> ExactSystem:
        """Keep only these inputs and outputs."""
        D = self.D[np.ix_(outputs, inputs)]
        return self._replace(B=self.B[:, inputs], C=self.C[outputs], D=D)

    def beside(self, other: ExactSystem) -> ExactSystem:
        """Add the dynamics of another system, as further states. Its D is not used."""
        gap = Enclosure.exact(np.zeros((self.order, other.order)))
        return self._replace(
            A=Enclosure.block([[self.A, gap], [gap.T, other.A]]),
            B=Enclosure.block([[self.B], [other.B]]),
            C=Enclosure.block([[self.C, other.C]]),
        )

    def rescaled(self, factors: HostArray) -> ExactSystem:
        """Multiply each state by a power of two."""
        rows = factors[:, None]
        A, B, C = self.A.scaled(rows / factors), self.B.scaled(rows), self.C.scaled(1 / factors)
        return self._replace(A=A, B=B, C=C)

    def balanced(self) -> ExactSystem:
        """Scale each state so that what enters it matches what leaves it."""
        return self.rescaled(balancing_factors(self.rounded()))

    def transformed(self, basis: Enclosure, inverse: Enclosure) -> ExactSystem:
        """Change to the state z with x = basis z."""
        return self._replace(A=inverse @ (self.A @ basis), B=inverse @ self.B, C=self.C @ basis)


Step: TypeAlias = Callable[[ExactSystem], ExactSystem]
"""A conversion in verified arithmetic. It can be pickled, and may raise `VerificationError`."""


def already(result: ExactSystem) -> Step:
    """Return the step of a conversion that has been verified at once."""
    return partial(_result, result)


def _result(result: ExactSystem, _: ExactSystem) -> ExactSystem:
    return result


class Origin:
    """The record that `matrices` are the rounded result of `step`, applied to `parent`.

    It is a static field of a pytree, and all origins compare equal, so that it never causes a
    compilation or keeps two systems from being mapped together. JAX may therefore attach it to any
    other matrices, and it must be used only after `describes` has confirmed that it is theirs.
    """

    def __init__(
        self,
        matrices: Sequence[HostArray] = (),
        parent: StateSpace | None = None,
        step: Step | None = None,
    ) -> None:
        self.matrices, self.parent, self.step = tuple(matrices), parent, step

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Origin)

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "Origin()"

    def __reduce__(self) -> tuple[type[Origin], tuple[object, ...]]:
        return Origin, (self.matrices, self.parent, self.step)

    def describes(self, matrices: Sequence[HostArray]) -> bool:
        """Whether these are the very values of A, B, C and D that the conversion gave."""
        return bool(self.matrices) and all(map(np.array_equal, self.matrices, matrices))

    @cached_property
    def exact(self) -> ExactSystem:
        """The result of the step in verified arithmetic, worked out when it is first needed."""
        if self.parent is None or self.step is None:
            return ExactSystem.of(*self.matrices)
        return verified(partial(self.step, self.parent._source().exact), self.matrices)


def verified(convert: Callable[[], ExactSystem], fallback: Sequence[HostArray]) -> ExactSystem:
    """Run a verified conversion. If it fails, return the float64 result, marked as unproved."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            result = convert()
            if not all(np.isfinite(matrix.magnitude()).all() for matrix in result[:4]):
                raise VerificationError("it overflows float64")
    except VerificationError as error:
        return ExactSystem.of(*fallback).approximate(error)
    return result
