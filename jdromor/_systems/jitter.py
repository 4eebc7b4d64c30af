"""Tells a small number from a rounded zero, whatever the units.

A jittered matrix is a stack: the matrix itself, then copies whose entries differ from it in their
last digits. The same operations are done on all, and a result that the copies do not agree on is
zero to rounding. Unlike a threshold on a norm, this respects exact zeros and any scaling.
"""

from typing import TypeVar

import numpy as np
import scipy.linalg

from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import Enclosure, solve_scaled

Matrix = TypeVar("Matrix", HostArray, Enclosure)
"""A jittered matrix, or an enclosure on which the steps that jitter chose are repeated."""

JITTER = 2.0**-42
"""The relative change of each entry: a thousand roundings, for data that were computed."""

# With four copies, a rounded zero seldom moves less than its own size in all of them.
_COPIES = 4
# Pivots this much smaller than the first wait until the larger ones have been eliminated.
_PIVOT_RANGE = 1e-6


def jittered(*matrices: HostArray) -> list[HostArray]:
    """Return each matrix with its jittered copies, which are the same at every call."""
    random = np.random.default_rng(0)
    stacks = [1 + JITTER * random.standard_normal((1 + _COPIES, *one.shape)) for one in matrices]
    for stack, matrix in zip(stacks, matrices, strict=True):
        stack[0] = 1
        stack *= matrix
    return stacks


def spread(stack: np.ndarray) -> HostArray:
    """Return how far the copies stray from the matrix, entry by entry."""
    return np.abs(stack[1:] - stack[0]).max(axis=0)


def cleaned(matrix: Matrix) -> Matrix:
    """Put exact zeros in the place of rounded ones. Jittered copies keep their distance."""
    if isinstance(matrix, Enclosure):
        return matrix.snapped()
    return matrix - np.where(np.abs(matrix[0]) <= spread(matrix), matrix[0], 0)


def block(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> Matrix:
    """Return the entries in these rows and columns."""
    return matrix[..., rows[:, None], columns]


def others(chosen: np.ndarray, count: int) -> np.ndarray:
    """Return the positions below `count` that were not chosen."""
    return np.setdiff1d(np.arange(count), chosen)


def divide(bottom: Matrix, top: Matrix) -> Matrix:
    """Return bottom⁻¹ top."""
    if isinstance(bottom, Enclosure):
        return solve_scaled(bottom, top)
    return np.linalg.solve(bottom, top).astype(float, copy=False)


def right_divide(top: Matrix, bottom: Matrix) -> Matrix:
    """Return top bottom⁻¹."""
    if isinstance(bottom, Enclosure):
        return divide(bottom.T, top.T).T
    return divide(bottom.mT, top.mT).mT


def pivots(stack: HostArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of a well-conditioned block whose size is the matrix's rank."""
    free_rows, free_columns = (np.arange(side) for side in stack.shape[1:])
    rows, columns = free_rows[:0], free_columns[:0]
    while (stack := cleaned(stack))[0].any():
        down, across = _clear_pivots(stack)
        below, beside = others(down, len(free_rows)), others(across, len(free_columns))
        rows, columns = np.append(rows, free_rows[down]), np.append(columns, free_columns[across])
        free_rows, free_columns = free_rows[below], free_columns[beside]
        factors = right_divide(block(stack, below, across), block(stack, down, across))
        stack = block(stack, below, beside) - factors @ block(stack, down, beside)
    return np.sort(rows), np.sort(columns)


def _clear_pivots(stack: HostArray) -> tuple[np.ndarray, np.ndarray]:
    """Return at least one pivot, and all others that stand well above the noise."""
    triangle, order = scipy.linalg.qr(stack[0], mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    floor = max(_PIVOT_RANGE * sizes[0], 10 * scipy.linalg.norm(spread(stack).ravel()))
    columns = order[: max(1, np.count_nonzero(sizes > floor))]
    places = scipy.linalg.lu(stack[0][:, columns], p_indices=True)[0]
    return np.argsort(places)[: len(columns)], columns
