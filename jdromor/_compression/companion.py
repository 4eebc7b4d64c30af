"""Recognises a second-order model in its first-order forms."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from jdromor._compression.bounds import power_of_two
from jdromor._compression.factorization import diagonal, is_diagonal
from jdromor._linalg.arrays import HostArray
from jdromor._systems.second_order import Descriptor
from jdromor._systems.sparse_input import Sparse


class Companion(NamedTuple):
    """q̇ = speed ∘ v and Mv̇ = −Kq − Dv, apart from the inputs."""

    M: Sparse
    D: Sparse
    K: Sparse
    speed: HostArray


def as_companion(system: Descriptor) -> tuple[Descriptor, Companion] | None:
    """The same system with the state (q, v), reached without rounding, if it has that form."""
    n = system.A.shape[0]
    if n % 2:
        return None
    first, second = np.arange(n // 2), np.arange(n // 2, n)
    layouts = [(first, second, first, second), (second, first, first, second)]
    layouts += [(second, first, second, first), (first, second, second, first)]
    if (pairs := _pairs(system.A)) is not None:
        layouts.append((*pairs, *pairs))
    for layout in layouts:
        if (found := _split(system, *layout)) is not None:
            return found
    return None


def _pairs(A: Sparse) -> tuple[np.ndarray, np.ndarray] | None:
    """Positions and their velocities, wherever they are: a position's row has one entry."""
    rows = A.tocsr()
    positions = np.flatnonzero((np.diff(rows.indptr) == 1) & (rows.diagonal() == 0))
    velocities = rows.indices[rows.indptr[positions]]
    complete = 2 * len(positions) == len(np.union1d(positions, velocities)) == A.shape[0]
    return (positions, velocities) if complete else None


def _split(
    system: Descriptor, kinematic: np.ndarray, dynamic: np.ndarray, q: np.ndarray, v: np.ndarray
) -> tuple[Descriptor, Companion] | None:
    E, A, B, C = system
    (Eq, Ev), (Aq, Av) = ((one[:, q], one[:, v]) for one in (E, A))
    if Ev[kinematic].nnz or Aq[kinematic].nnz or (Eq[dynamic].nnz and Av[dynamic].nnz):
        return None
    left, right, pushes = Eq[kinematic], Av[kinematic], B[kinematic]
    M, D, K = Ev[dynamic], Eq[dynamic] - Av[dynamic], -Aq[dynamic]
    lead, speed = left.diagonal(), np.ones(len(q))
    simple = is_diagonal(left) and lead.all()
    # Mass or stiffness may multiply q̇ = v. A proof of stability shows that both are invertible.
    cancels = simple or any(_equal(left, sign * one) for one in (M, K) for sign in (1, -1))
    if not (cancels and _equal(left, right) and not pushes.nnz):
        exact = simple and np.array_equal(power_of_two(np.abs(lead)), np.abs(lead))
        if not (exact and is_diagonal(right) and right.diagonal().all()) or Eq[dynamic].nnz:
            return None
        speed, pushes = right.diagonal() / lead, diagonal(1 / lead) @ pushes
    form = Descriptor(
        scipy.sparse.block_diag([diagonal(np.ones(len(q))), M], format="csc"),
        scipy.sparse.block_array([[None, diagonal(speed)], [-K, -D]], format="csc"),
        scipy.sparse.vstack([pushes, B[dynamic]], format="csc"),
        C[:, np.concatenate([q, v])],
    )
    return form, Companion(M, D, K, speed)


def _equal(left: Sparse, right: Sparse) -> bool:
    return bool((left != right).nnz == 0)
