"""The steady-state gain of a sparse system, by one factorisation and iterative refinement."""

import numpy as np

from jdromor._compression.bounds import power_of_two
from jdromor._compression.equations import Equations
from jdromor._compression.factorization import factorize
from jdromor._errors import InputError
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._systems.sparse_input import Sparse

_MAX_REFINEMENTS = 30
_SPLITTER = 2.0**27 + 1


def steady_state_gain(equations: Equations) -> HostArray:
    """Return the gain at s = 0, without D. There v = −Bq u, and H₀q = Bu − H₁v."""
    stiffness, C = equations.H[0].centre, equations.C[0].centre
    forces = equations.B.centre + equations.H[1].centre @ equations.Bq.centre
    factors = factorize(stiffness, pivoting=0.1)

    def column(right: HostArray) -> HostArray:
        x = np.zeros_like(right)
        for _ in range(_MAX_REFINEMENTS if factors else 0):
            assert factors is not None
            step = factors.solve(_accurately(right, stiffness, -x))
            if np.abs(step).max() <= 4 * EPSILON * np.abs(x).max():
                return _accurately(C @ step, C, x)
            x = x + step
        raise InputError(
            "the steady-state gain cannot be found in float64, because the system has a pole too "
            "close to a standstill. Split off its slowest poles, or do not match the gain."
        )

    gain = np.column_stack([column(one) for one in forces.toarray().T])
    return gain - (equations.C[1].centre @ equations.Bq.centre).toarray()


def _accurately(start: HostArray, matrix: Sparse, x: HostArray) -> HostArray:
    """Return start + matrix x, as if in twice the precision.

    Each product is split exactly in two. Rounded to a grid that its row shares, the larger parts
    add up without error (Rump, Ogita and Oishi).
    """
    entries = matrix.tocoo()
    rows = np.append(np.arange(len(start)), entries.row)
    left, right = np.append(start, entries.data), np.append(np.ones_like(start), x[entries.col])
    products = left * right
    (a, b), (c, d) = _halves(left), _halves(right)
    errors = ((a * c - products) + a * d + b * c) + b * d

    def by_row(terms: HostArray) -> HostArray:
        return np.asarray(np.bincount(rows, terms), float)

    grid = 8 * power_of_two(by_row(np.abs(products)))[rows]
    coarse = (grid + products) - grid
    return by_row(coarse) + by_row((products - coarse) + errors)


def _halves(values: HostArray) -> tuple[HostArray, HostArray]:
    """Split into two parts of 26 bits each, by Dekker's method."""
    high = _SPLITTER * values - (_SPLITTER * values - values)
    return high, values - high
