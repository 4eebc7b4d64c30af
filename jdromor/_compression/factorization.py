"""Sparse LU factors by SuperLU, in the order of a nested dissection by METIS."""

import functools
from collections.abc import Callable

import numpy as np
import pymetis
import scipy.sparse
import scipy.sparse.linalg

from jdromor._compression.memory import address_space
from jdromor._linalg.arrays import HostArray
from jdromor._systems.sparse_input import Sparse

_INVERSE_ITERATIONS = 8
_ASSUMED_FILL = 30  # by SuperLU, which reserves two numbers and two indices for each entry


def dissection_order(pattern: Sparse) -> np.ndarray:
    """Return an order of the unknowns that keeps the factors of a symmetric pattern sparse."""
    graph = Sparse(scipy.sparse.triu(pattern, 1) + scipy.sparse.tril(pattern, -1))
    if not graph.nnz:
        return np.arange(graph.shape[0])
    return np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])


def factorize(matrix: Sparse, pivoting: float = 0.01) -> scipy.sparse.linalg.SuperLU | None:
    """Factor a matrix that is in a good order already. Return None if it is exactly singular.

    With `pivoting=0`, the pivots are always taken from the diagonal.
    """
    try:
        # Relaxed supernodes are many times slower in symmetric mode.
        return _routine(matrix)(
            Sparse(matrix),
            permc_spec="NATURAL",
            diag_pivot_thresh=pivoting,
            relax=1,
            panel_size=4 if matrix.nnz < 500_000 else 12,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        if "singular" in str(error) or "failed to factorize" in str(error):
            return None
        raise


def _routine(matrix: Sparse) -> Callable[..., scipy.sparse.linalg.SuperLU]:
    """Choose SuperLU's usual LU, unless a limit on addresses makes what it reserves matter.

    The usual LU reserves far more than it uses. The incomplete LU with no rule for dropping does
    the same elimination in up to twice the time, but it can start small and grow as it needs.
    """
    reserved = _ASSUMED_FILL * matrix.nnz * (2 * matrix.dtype.itemsize + 8)
    if reserved <= address_space() / 4:
        return scipy.sparse.linalg.splu
    return functools.partial(scipy.sparse.linalg.spilu, drop_rule=0, drop_tol=0, fill_factor=4)


def slowest_direction(factors: scipy.sparse.linalg.SuperLU, mass: Sparse) -> HostArray:
    """Approximate the unit eigenvector of (factored matrix, mass) whose eigenvalue is smallest."""
    x = np.random.default_rng(0).standard_normal(mass.shape[0]) + 1
    for _ in range(_INVERSE_ITERATIONS):
        x = factors.solve(mass @ x)
        x /= np.abs(x).max()
    return x / np.linalg.norm(x)


def diagonal(entries: HostArray) -> Sparse:
    return scipy.sparse.diags_array(entries, format="csc")


def is_diagonal(matrix: Sparse) -> bool:
    return bool(matrix.count_nonzero() == np.count_nonzero(matrix.diagonal()))


def scaled(matrix: Sparse, rows: HostArray, columns: HostArray) -> Sparse:
    """Scale rows and columns. Equal scales keep a symmetric matrix exactly symmetric."""
    entries = matrix.tocoo()
    values = entries.data * (rows[entries.row] * columns[entries.col])
    return Sparse((values, entries.coords), matrix.shape)
