"""Small pieces of rounding analysis that the proofs share."""

from collections.abc import Sequence

import numpy as np

from jdromor._linalg.arrays import EPSILON, HostArray, symmetric_part
from jdromor._systems.sparse_input import Sparse

SLACK = 1 + 2.0**-20
"""Covers the rounding of a bound that is itself made of up to 10⁹ nonnegative float64 terms."""


def power_of_two(sizes: HostArray | float) -> HostArray:
    """Return the largest power of two not above each size, and 1 for a size of zero."""
    return np.where(np.greater(sizes, 0), np.ldexp(0.5, np.frexp(sizes)[1]), 1.0)


def rounding(matrix: Sparse) -> float:
    """Bound the relative rounding of a product with this matrix, and of a few operations more."""
    longest = max(int(np.bincount(index).max(initial=0)) for index in matrix.tocoo().coords)
    return (longest + 8) * EPSILON / 2 * SLACK


def spectral_bound(sizes: Sparse | HostArray) -> float:
    """Bound the spectral norm of any matrix whose entries are at most these in size."""
    return float(np.sqrt(sizes.sum(axis=0).max()) * np.sqrt(sizes.sum(axis=1).max())) * SLACK


def dominate(centre: HostArray, radius: HostArray) -> HostArray:
    """Return a matrix above every symmetric one within `radius` of `centre`, by Gershgorin."""
    radius = symmetric_part(radius + 4 * EPSILON * np.abs(centre))
    scale = np.sqrt(np.abs(np.diag(centre)) + np.diag(radius))
    scale = np.where(scale > 0, scale, scale.max() * EPSILON or 1.0)
    return symmetric_part(centre) + np.diag(radius @ (1 / scale) * scale * SLACK)


def largest_eigenvalue(matrix: HostArray) -> float:
    """Bound it for a semidefinite matrix. LAPACK's error is far below the slack."""
    return max(float(np.linalg.eigvalsh(matrix)[-1]), 0.0) * SLACK


def combined(energies: Sequence[HostArray], weight: HostArray) -> HostArray:
    """Bound the error matrix of a sum of systems, given a matrix above that of each.

    ‖Σ yᵢ‖² ≤ Σ ‖yᵢ‖² / tᵢ for any shares t that add up to 1. These minimise the weighted trace.
    """
    sizes = np.sqrt([max(float(np.sum(weight * one)), 0.0) for one in energies])
    sizes += 1e-3 * sizes.max() or 1.0
    shares = sizes / sizes.sum() / SLACK
    terms = np.array(energies) / shares[:, None, None]
    return dominate(terms.sum(axis=0), (len(terms) + 2) * EPSILON * np.abs(terms).sum(axis=0))
