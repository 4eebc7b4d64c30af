"""What a converted system remembers of the matrices that the user gave.

Dividing by E, holding, splitting and realising a transfer function all round their results. So
each attaches to its result an `Origin`, which repeats the step in verified arithmetic. The
analysis and the proofs start from that enclosure, and not from the rounded matrices.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from jdromor._linalg.arrays import HostArray
from jdromor._linalg.conditioning import EnclosedSystem, balancing_factors
from jdromor._linalg.enclosure import Enclosure, VerificationError
from jdromor._linalg.normal_form import Triple

# A few products of n × n matrices leave a relative width of less than n² times this.
_NARROW = 1e-27


class ExactSystem(NamedTuple):
    """Enclosures of an A, B, C and D that have exactly the transfer function that the user gave.

    Attributes:
        unproved: The reason, if they are only known to describe a system near that one.
        modal: The same system in modal states, if these enclose it more tightly.
        to_modal: The matrix that takes the given state to that one, to rounding.
    """

    A: Enclosure
    B: Enclosure
    C: Enclosure
    D: Enclosure
    unproved: str | None = None
    modal: ExactSystem | None = None
    to_modal: HostArray | None = None

    @staticmethod
    def of(A: HostArray, B: HostArray, C: HostArray, D: HostArray | None = None) -> ExactSystem:
        """Take float64 matrices as exact. D defaults to zero."""
        D = np.zeros((len(C), B.shape[1])) if D is None else D
        a, b, c, d = map(Enclosure.exact, (A, B, C, D))
        return ExactSystem(a, b, c, d)

    @property
    def order(self) -> int:
        return len(self.A.high)

    @property
    def matrices(self) -> tuple[Enclosure, Enclosure, Enclosure, Enclosure]:
        return self.A, self.B, self.C, self.D

    def rounded(self) -> Triple[np.ndarray]:
        """Return A, B and C in float64."""
        return Triple(self.A.high, self.B.high, self.C.high)

    def width(self) -> float:
        """Return the largest radius of the balanced A, B or C, over that matrix's largest entry."""
        matrices = self.balanced().matrices[:3]
        return float(max(M.radius.max() / (np.abs(M.high).max() or np.inf) for M in matrices))

    def is_wide(self) -> bool:
        """Whether so many digits are lost that other states are worth trying."""
        return not self.width() <= _NARROW * self.order**2

    def approximate(self, cause: object) -> ExactSystem:
        """Return the midpoints, marked as unproved for this cause."""
        A, B, C, D = (matrix.centre() for matrix in (self.modal or self).matrices)
        reason = (
            f"the conversion to state space could not be verified, as {cause}. To certify the "
            "converted matrices themselves, pass StateSpace(s.A, s.B, s.C, s.D, dt=s.dt) for the "
            "converted system s, or save it and use that file"
        )
        return ExactSystem(A, B, C, D, self.unproved or reason)

    def states(self, chosen: np.ndarray) -> ExactSystem:
        """Keep only these states."""
        A = self.A[np.ix_(chosen, chosen)]
        return ExactSystem(A, self.B[chosen], self.C[:, chosen], self.D, self.unproved)

    def channels(self, inputs: np.ndarray, outputs: np.ndarray) -> ExactSystem:
        """Keep only these inputs and outputs."""
        D = self.D[np.ix_(outputs, inputs)]
        modal = self.modal and self.modal.channels(inputs, outputs)
        return self._replace(B=self.B[:, inputs], C=self.C[outputs], D=D, modal=modal)

    def beside(self, other: ExactSystem) -> ExactSystem:
        """Add the dynamics of another system, as further states. Its D is not used."""
        gap = Enclosure.exact(np.zeros((self.order, other.order)))
        A = Enclosure.block([[self.A, gap], [gap.T, other.A]])
        B, C = Enclosure.block([[self.B], [other.B]]), Enclosure.block([[self.C, other.C]])
        return ExactSystem(A, B, C, self.D, self.unproved)

    def repeated(self, count: int) -> ExactSystem:
        """Return uncoupled copies, each with its own inputs and outputs."""
        A, B, C, D = (one.arranged(partial(np.kron, np.eye(count))) for one in self.matrices)
        return ExactSystem(A, B, C, D, self.unproved)

    def rescaled(self, factors: HostArray) -> ExactSystem:
        """Multiply each state by a power of two."""
        rows = factors[:, None]
        A, B, C = self.A.scaled(rows / factors), self.B.scaled(rows), self.C.scaled(1 / factors)
        return self._replace(A=A, B=B, C=C)

    def balanced(self) -> ExactSystem:
        """Scale each state so that what enters it matches what leaves it."""
        return self.rescaled(balancing_factors(self.rounded()))

    def enclosed(self) -> EnclosedSystem:
        """Return the balanced A, B and C, with the change of state that balanced them."""
        tightest = self.modal or self
        factors = balancing_factors(tightest.rounded())
        A, B, C, _ = tightest.rescaled(factors).matrices
        change = np.eye(self.order) if self.to_modal is None else self.to_modal
        return EnclosedSystem(A, B, C, factors[:, None] * change)

    def transformed(self, basis: Enclosure, inverse: Enclosure) -> ExactSystem:
        """Change to the state z with x = basis z."""
        return self._replace(A=inverse @ (self.A @ basis), B=inverse @ self.B, C=self.C @ basis)


Step: TypeAlias = Callable[[ExactSystem], ExactSystem]
"""A conversion in verified arithmetic. It can be pickled, and may raise `VerificationError`."""


class Origin:
    """Float64 matrices A, B, C and D, with the way to the exact ones that they are rounded from.

    That way is a step to apply to a parent, or a result that is known already. Without one, the
    matrices are exact themselves.

    An origin is a static field of a pytree, and all origins compare equal, so that none causes a
    compilation or keeps two systems from being mapped together. JAX may therefore attach it to any
    other matrices, and it must be used only after `describes` has confirmed that it is theirs.
    """

    def __init__(
        self,
        matrices: Sequence[HostArray] = (),
        way: tuple[Origin, Step] | ExactSystem | None = None,
    ) -> None:
        self.matrices, self.way = tuple(matrices), way

    @staticmethod
    def of(exact: ExactSystem) -> Origin:
        """Round a result that has been worked out in verified arithmetic."""
        return Origin((*exact.rounded(), exact.D.high), exact)

    def then(self, step: Step, rounded: Sequence[HostArray]) -> Origin:
        """Record a further step, with its float64 result. It is verified when that is needed."""
        return Origin(rounded, (self, step))

    def describes(self, matrices: Sequence[HostArray]) -> bool:
        """Whether these are the very values of A, B, C and D that the conversion gave."""
        return bool(self.matrices) and all(map(np.array_equal, self.matrices, matrices))

    @cached_property
    def exact(self) -> ExactSystem:
        """The exact matrices; if they cannot be enclosed, the rounded ones, marked as unproved."""
        if self.way is None or isinstance(self.way, ExactSystem):
            return self.way or ExactSystem.of(*self.matrices)
        parent, step = self.way
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                result = step(parent.exact)
                if not all(np.isfinite(matrix.magnitude()).all() for matrix in result.matrices):
                    raise VerificationError("it overflows float64")
        except VerificationError as error:
            return ExactSystem.of(*self.matrices).approximate(error)
        return result

    def picked(self, pick: Callable[[HostArray], HostArray]) -> Origin:
        """Return the origin of a part of a stack, given the function that indexes the stack."""
        matrices = list(map(pick, self.matrices))
        if self.way is None or isinstance(self.way, ExactSystem):
            return Origin(matrices)
        return self.way[0].picked(pick).then(self.way[1], matrices)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Origin)

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "Origin()"

    def __reduce__(self) -> tuple[type[Origin], tuple[object, ...]]:
        return Origin, (self.matrices, self.way)
