"""Sparse LU factors, by SuperLU."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from jdromor._compression.room import address_space
from jdromor._linalg.arrays import HostArray
from jdromor._systems.sparse_input import Sparse

_INVERSE_ITERATIONS = 8
_ASSUMED_FILL = 30  # by SuperLU, which reserves two numbers and two indices for each entry


def factorize(matrix: Sparse, pivoting: float = 0.01) -> scipy.sparse.linalg.SuperLU | None:
    """None if the matrix is exactly singular. With `pivoting=0` the diagonal is always taken."""
    ballast = _ballast(matrix)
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
    finally:
        del ballast


def _ballast(matrix: Sparse) -> np.ndarray:
    """Under a cap, addresses to hold back so that SuperLU leaves half of them for other work.

    It reserves far more than it uses, and halves its request only until that just fits.
    """
    room = max(address_space(), 2.0)
    request = reserved = _ASSUMED_FILL * matrix.nnz * (2.0 * matrix.dtype.itemsize + 8)
    while reserved > room / 2:
        reserved /= 2
    return np.empty(int(room - 1.9 * reserved) if reserved < request else 0, np.uint8)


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
