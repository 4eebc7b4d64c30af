"""A sparse system as a continuous-time pencil, with its shifted solves.

For a discrete system, z = (1 + s) / (1 − s) turns zE − A into (s(E + A) − (A − E)) / (1 − s). So
all work is done on the pencil (E + A, A − E), whose error matrices are half the discrete ones.
"""

from collections.abc import Callable

import numpy as np

from jdromor._compression.bounds import power_of_two
from jdromor._compression.companion import Companion, as_companion
from jdromor._compression.factorization import diagonal, factorize
from jdromor._linalg.arrays import EPSILON
from jdromor._systems.second_order import Descriptor
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.sparse_input import Sparse

Solver = Callable[[np.ndarray], np.ndarray]


class Pencil:
    """Eẋ = Ax + Bu, y = Cx, where each column of B, and all of C, is scaled to size 1.

    The given B is `B * input_units`, and the given C is `C * output_unit`.
    """

    def __init__(self, system: SparseSystem) -> None:
        self.discrete = system.dt > 0 and not system.held
        form = Descriptor(system.E, system.A, system.B, system.C)
        self.companion: Companion | None = None
        if self.discrete:
            form = form._replace(E=system.E + system.A, A=system.A - system.E)
        elif (found := as_companion(form)) is not None:
            form, self.companion = found
        self.given = system
        self.E: Sparse = form.E
        self.A: Sparse = form.A
        self.input_units = power_of_two(abs(form.B).max(axis=0).toarray().ravel())
        self.output_unit = float(power_of_two(abs(form.C).max()))
        self.B: Sparse = form.B @ diagonal(1 / self.input_units)
        self.C: Sparse = form.C / self.output_unit

    def extended(self) -> tuple[Sparse, Sparse]:
        """E and A in long double, in which a discrete system's sums are rounded less."""
        source = self.given if self.discrete else self
        E, A = source.E.astype(np.longdouble), source.A.astype(np.longdouble)
        return (E + A, A - E) if self.discrete else (E, A)

    def asymmetry(self, rows: np.ndarray) -> Sparse:
        """At least the size of the skew part of diag(rows) E, entry by entry."""
        whole = asymmetry(self.E, rows)
        if not self.discrete:
            return whole
        # E is then a rounded sum. Either its terms are symmetric, or their skew parts cancel.
        sizes = diagonal(np.abs(rows)) @ abs(self.E - diagonal(self.E.diagonal()))
        parts = asymmetry(self.given.E, rows) + asymmetry(self.given.A, rows)
        return parts.minimum(whole + EPSILON * (sizes + sizes.T))

    def solver(self, shift: complex, transposed: bool) -> Solver | None:
        """Applies the inverse of shift E − A, or of its transpose. None if that is singular."""
        shift = shift if shift.imag else shift.real
        if self.companion is not None:
            return _half_size_solver(self.companion, shift, transposed)
        matrix = shift * self.E - self.A
        factors = factorize(matrix.T if transposed else matrix)
        return None if factors is None else factors.solve


def asymmetry(matrix: Sparse, rows: np.ndarray) -> Sparse:
    """At least the size of the skew part of diag(rows) matrix, entry by entry."""
    coupling = diagonal(rows) @ (matrix - diagonal(matrix.diagonal()))
    sizes = abs(coupling - coupling.T)
    if not np.array_equal(power_of_two(np.abs(rows)), np.abs(rows)):
        sizes += EPSILON * (abs(coupling) + abs(coupling.T))
    return sizes * (0.5 + EPSILON)


def _half_size_solver(model: Companion, shift: complex, transposed: bool) -> Solver | None:
    """Eliminates the velocities, which leaves s²M + sD + K."""
    inertia = (shift * model.M + model.D) @ diagonal(1 / model.speed)
    matrix, speed = shift * inertia + model.K, model.speed[:, None]
    factors = factorize(matrix.T if transposed else matrix)
    if factors is None:
        return None

    def solve(right: np.ndarray) -> np.ndarray:
        top, bottom = np.split(right, 2)
        if transposed:
            lower = factors.solve(top + shift * bottom / speed)
            return np.vstack([inertia.T @ lower - bottom / speed, lower])
        upper = factors.solve(bottom + inertia @ top)
        return np.vstack([upper, (shift * upper - top) / speed])

    return solve
