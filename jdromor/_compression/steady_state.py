"""The steady-state gain of a sparse system, by one factorisation and iterative refinement."""

import numpy as np

from jdromor._compression.bounds import power_of_two
from jdromor._compression.factorization import diagonal, factorize
from jdromor._errors import InputError
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.sparse_input import Sparse

_MAX_REFINEMENTS = 30
_SPLITTER = 2.0**27 + 1


def steady_state_gain(system: SparseSystem) -> HostArray:
    """D − CA⁻¹B in continuous time, which a hold keeps, and D + C(E − A)⁻¹B in discrete time."""
    terms = [-system.A, system.E] if system.dt > 0 and not system.held else [-system.A]
    B, C = system.B, system.C
    if transposed := system.n_outputs < system.n_inputs:
        terms, B, C = [one.T for one in terms], C.T, B.T
    matrix: Sparse = sum(terms)
    rows = 1 / power_of_two(abs(matrix).max(axis=1).toarray().ravel())
    factors = factorize(diagonal(rows) @ matrix, pivoting=0.1)

    def column(right: HostArray) -> HostArray:
        x = np.zeros_like(right)
        for _ in range(_MAX_REFINEMENTS if factors else 0):
            assert factors is not None
            step = factors.solve(rows * _accurately(right, terms, -x))
            if np.abs(step).max() <= 4 * EPSILON * np.abs(x).max():
                return _accurately(C @ step, [C], x)
            x = x + step
        raise InputError(
            "the steady-state gain cannot be found in float64, because the system has a pole too "
            "close to a standstill. Split off its slowest poles, or do not match the gain."
        )

    gain = np.column_stack([column(B[:, [j]].toarray().ravel()) for j in range(B.shape[1])])
    return system.D + (gain.T if transposed else gain)


def _accurately(start: HostArray, matrices: list[Sparse], x: HostArray) -> HostArray:
    """start + Σ matrix x, as if in twice the precision.

    Each product is split exactly in two. Rounded to a grid that its row shares, the larger parts
    add up without error (Rump, Ogita and Oishi).
    """
    entries = [one.tocoo() for one in matrices]
    rows = np.concatenate([np.arange(len(start)), *(one.row for one in entries)])
    left = np.concatenate([start, *(one.data for one in entries)])
    right = np.concatenate([np.ones_like(start), *(x[one.col] for one in entries)])
    products = left * right
    (a, b), (c, d) = _halves(left), _halves(right)
    errors = ((a * c - products) + a * d + b * c) + b * d

    def by_row(terms: HostArray) -> HostArray:
        return np.asarray(np.bincount(rows, terms), float)

    grid = 8 * power_of_two(by_row(np.abs(products)))[rows]
    coarse = (grid + products) - grid
    return by_row(coarse) + by_row((products - coarse) + errors)


def _halves(values: HostArray) -> tuple[HostArray, HostArray]:
    """Two parts of 26 bits each, by Dekker's method."""
    high = _SPLITTER * values - (_SPLITTER * values - values)
    return high, values - high
