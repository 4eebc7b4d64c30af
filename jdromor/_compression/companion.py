"""Recognises a second-order model in its first-order forms."""

import numpy as np

from jdromor._compression.equations import Equations, exact, selection
from jdromor._compression.factorization import diagonal, is_diagonal
from jdromor._compression.sparse_enclosure import SparseEnclosure
from jdromor._linalg.arrays import EPSILON
from jdromor._systems.second_order import Descriptor
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.sparse_input import Sparse


def equations_of(system: SparseSystem) -> Equations:
    """Return the system's equations without its D, in second-order form if they have one."""
    if system.dt == 0 or system.held:
        if system._structure is not None:
            M, D, K, B, Cp, Cv, Ca, ratio = system._structure
            return Equations.of([K, D, M], B, [Cp, Cv, Ca], ratio)
        form, rates = _without_readings(system)
        for kinematic, dynamic, q, v in _layouts(form.A):
            found = _second_order(form, kinematic, dynamic, q, v)
            if found is not None and not rates.magnitude()[:, q].nnz:
                return found._replace(C=(*found.C[:2], rates @ selection(2 * len(v), v).T))
    return Equations.of([-system.A, system.E], system.B, [system.C])


def _without_readings(system: SparseSystem) -> tuple[Descriptor, SparseEnclosure]:
    """Take out each unknown w = eᵀẋ that only outputs read, as a saved acceleration is.

    Also return the matrix through which the outputs then read ẋ.
    """
    E, A, B, C = system.E, system.A, system.B, system.C
    links = (A != 0).sum(axis=0) + (A != 0).sum(axis=1) + (E != 0).sum(axis=0)
    read = (A.diagonal() == 1) & (links == 2) & ((B != 0).sum(axis=1) == 0)
    form = Descriptor(E[~read][:, ~read], A[~read][:, ~read], B[~read], C[:, ~read])
    return form, exact(C[:, read]) @ exact(E[read][:, ~read])


def _layouts(A: Sparse) -> list[tuple[np.ndarray, ...]]:
    """List guesses at the kinematic rows, the dynamic rows, the positions and the velocities."""
    n, rows = A.shape[0], A.tocsr()
    if n % 2 or not n:
        return []
    first, second = np.arange(n // 2), np.arange(n // 2, n)
    layouts: list[tuple[np.ndarray, ...]] = [
        (first, second, first, second),
        (second, first, first, second),
        (second, first, second, first),
        (first, second, second, first),
    ]
    # Wherever a position is, its row has a single entry, in the column of its velocity.
    positions = np.flatnonzero((np.diff(rows.indptr) == 1) & (rows.diagonal() == 0))
    velocities = rows.indices[rows.indptr[positions]]
    if 2 * len(positions) == len(np.union1d(positions, velocities)) == n:
        layouts.append((positions, velocities, positions, velocities))
    return layouts


def _second_order(
    system: Descriptor, kinematic: np.ndarray, dynamic: np.ndarray, q: np.ndarray, v: np.ndarray
) -> Equations | None:
    (Eq, Ev), (Aq, Av) = ((one[:, q], one[:, v]) for one in (system.E, system.A))
    if Ev[kinematic].nnz or Aq[kinematic].nnz or (Eq[dynamic].nnz and Av[dynamic].nnz):
        return None
    left, right, direct = Eq[kinematic], Av[kinematic], system.B[kinematic]
    M, D, K = Ev[dynamic], Eq[dynamic] - Av[dynamic], -Aq[dynamic]
    found = Equations.of([K, D, M], system.B[dynamic], [system.C[:, q], system.C[:, v]])
    if not (left.diagonal().all() and right.diagonal().all()):
        return None
    # Mass or stiffness may multiply q̇ = v. A proof of stability shows that both are invertible.
    cancels = is_diagonal(left) or any(not (left != one).nnz for one in (M, -M, K, -K))
    if cancels and not (left != right).nnz and not direct.nnz:
        return found
    if not (is_diagonal(left) and is_diagonal(right) and M.diagonal().all()) or Eq[dynamic].nnz:
        return None
    # With q = (right / left) q′, the kinematic equations become q̇′ = v + direct u / right.
    speeds, inverse = _quotient(right, left), _quotient(left != 0, right)
    H, C = ((first @ speeds, *rest) for first, *rest in (found.H, found.C))
    return found._replace(H=H, C=C, Bq=inverse @ exact(direct))


def _quotient(top: Sparse, bottom: Sparse) -> SparseEnclosure:
    centre = diagonal(top.diagonal() / bottom.diagonal())
    return SparseEnclosure(centre, EPSILON * abs(centre))
