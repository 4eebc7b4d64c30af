"""Checks on matrices that may be far too large to make dense."""

from typing import TypeAlias

import numpy as np
import scipy.sparse

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._linalg.arrays import is_traced
from jdromor._types import Numbers

Sparse: TypeAlias = scipy.sparse.csc_array

_PENALTY = 1e6  # the least factor between a penalty and a stiffness


def real_sparse(name: str, value: Numbers, vector: tuple[int, int] = (-1, 1)) -> Sparse:
    """A finite float64 copy, without duplicates or stored zeros. `vector` shapes 1-D input."""
    if is_traced(value):
        raise InputError(
            f"{name} is traced by JAX, but sparse work needs its values. Build the system outside "
            "jit, grad and vmap, or use a StateSpace."
        )
    given: Sparse = (
        value if scipy.sparse.issparse(value) else np.asarray(_checks.real_array(name, value))
    )
    if given.ndim > 2:
        raise InputError(f"{name} has shape {given.shape}; give one matrix, not a stack.")
    entries = scipy.sparse.coo_array(given if given.ndim == 2 else given.reshape(vector))
    for wrong, problem in (
        (~np.isfinite(entries.data), "every entry must be finite. Look for NaN or infinity"),
        (entries.data.imag != 0, "only real matrices are supported. Convert to real coordinates"),
    ):
        if wrong.any():
            at = np.argmax(wrong)
            raise InputError(
                f"{name}[{entries.row[at]}, {entries.col[at]}] is {entries.data[at]}; {problem} "
                "where it was produced."
            )
    matrix = scipy.sparse.csc_array(
        (entries.data.real.astype(np.float64), entries.coords), entries.shape
    )
    matrix.eliminate_zeros()
    return matrix


def square(name: str, value: Numbers, like: tuple[str, int] | None = None) -> Sparse:
    """`like` is the name and size of a matrix that this one must match."""
    matrix = real_sparse(name, value)
    if like is not None and matrix.shape != (like[1], like[1]):
        raise InputError(
            f"{name} has shape {matrix.shape}, but {like[0]} has shape {(like[1], like[1])}; "
            "give both the same shape."
        )
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"{name} has shape {matrix.shape}; it must be square, and not empty.")
    return matrix


def is_symmetric(matrix: Sparse) -> bool:
    """Whether the matrix is symmetric to the digits that an exported file keeps."""
    sizes, skew = np.sqrt(np.abs(matrix.diagonal())), (matrix - matrix.T).tocoo()
    return bool(np.all(np.abs(skew.data) <= 1e-9 * sizes[skew.row] * sizes[skew.col]))


def penalised(matrix: Sparse) -> np.ndarray:
    """Mark the unknowns whose diagonal dwarfs their couplings, and the diagonals of all others."""
    sizes, own = abs(matrix), np.abs(matrix.diagonal())
    couplings = (sizes - scipy.sparse.diags_array(own)).sum(axis=1)
    ordinary = own[own <= _PENALTY * couplings]
    return own > _PENALTY * (ordinary.max() if ordinary.any() else np.inf)


def input_map(name: str, value: Numbers, like: tuple[str, int]) -> Sparse:
    """A vector is one input."""
    matrix = real_sparse(name, value, (1, -1) if like[1] == 1 else (-1, 1))
    return _with_side(name, matrix, 0, like, f"({like[1]}, inputs)")


def output_map(name: str, value: Numbers, like: tuple[str, int]) -> Sparse:
    """A vector is one output."""
    matrix = real_sparse(name, value, (-1, 1) if like[1] == 1 else (1, -1))
    return _with_side(name, matrix, 1, like, f"(outputs, {like[1]})")


def _with_side(name: str, matrix: Sparse, axis: int, like: tuple[str, int], layout: str) -> Sparse:
    other, size = like
    if matrix.shape[axis] != size or 0 in matrix.shape:
        hint = " Is it transposed?" if min(matrix.shape) and size in matrix.shape else ""
        raise InputError(
            f"{name} has shape {matrix.shape}, but {other} has {size} rows, so {name} must have "
            f"shape {layout}.{hint}"
        )
    return matrix
