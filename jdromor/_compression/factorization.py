"""Sparse LU factors, by SuperLU."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from jdromor._linalg.arrays import HostArray
from jdromor._systems.sparse_input import Sparse

_INVERSE_ITERATIONS = 8


def factorize(matrix: Sparse, pivoting: float = 0.01) -> scipy.sparse.linalg.SuperLU | None:
    """None if the matrix is exactly singular. With `pivoting=0` the diagonal is always taken."""
    try:
        # Relaxed supernodes are many times slower in symmetric mode.
        return scipy.sparse.linalg.splu(
            Sparse(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=pivoting,
            relax=1,
            panel_size=4 if matrix.shape[0] < 200_000 else 12,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        if "singular" in str(error) or "failed to factorize" in str(error):
            return None
        raise


def slowest_direction(factors: scipy.sparse.linalg.SuperLU, mass: Sparse) -> HostArray:
    """Near the unit eigenvector of the pencil (factored matrix, mass) that is closest to zero."""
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
    """Keeps a symmetric matrix exactly symmetric if `rows` and `columns` are equal."""
    entries = matrix.tocoo()
    values = entries.data * (rows[entries.row] * columns[entries.col])
    return Sparse((values, entries.coords), matrix.shape)
