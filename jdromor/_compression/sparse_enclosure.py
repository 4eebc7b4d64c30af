"""Sparse matrices that are known to within a radius, and accurate products with them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jdromor._compression.bounds import SLACK, power_of_two, rounding
from jdromor._compression.factorization import diagonal
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._systems.sparse_input import Sparse

# The rounding of long double beside that of float64. Some platforms promise more than they keep.
_LONG_DOUBLE = max(float(np.finfo(np.longdouble).eps), 2.0**-63) / EPSILON


@dataclass(frozen=True)
class SparseEnclosure:
    """The true matrix is within `radius` of `centre`, entry by entry."""

    centre: Sparse
    radius: Sparse

    @staticmethod
    def exact(matrix: Sparse | HostArray) -> SparseEnclosure:
        return SparseEnclosure(Sparse(matrix), Sparse(matrix.shape))

    @property
    def T(self) -> SparseEnclosure:
        return SparseEnclosure(self.centre.T, self.radius.T)

    def magnitude(self) -> Sparse:
        return abs(self.centre) + self.radius

    def __add__(self, other: SparseEnclosure) -> SparseEnclosure:
        total = self.centre + other.centre
        taken = total - self.centre
        lost = (self.centre - (total - taken)) + (other.centre - taken)  # exactly, by Knuth's sum
        return SparseEnclosure(total, (self.radius + other.radius + abs(lost)) * SLACK)

    def __sub__(self, other: SparseEnclosure) -> SparseEnclosure:
        return self + SparseEnclosure(-other.centre, other.radius)

    def __matmul__(self, other: SparseEnclosure) -> SparseEnclosure:
        radius = Sparse((self.centre.shape[0], other.centre.shape[1]))
        if self.radius.nnz or other.radius.nnz:
            radius = self.radius @ other.magnitude() + abs(self.centre) @ other.radius
        if _only_scales(self.centre.tocsr()) or _only_scales(other.centre.tocsc()):
            return SparseEnclosure(self.centre @ other.centre, radius * SLACK)
        product = self.centre.astype(np.longdouble) @ other.centre.astype(np.longdouble)
        centre, terms = product.astype(float), min(rounding(self.centre), rounding(other.centre))
        radius += terms * _LONG_DOUBLE * (abs(self.centre) @ abs(other.centre))
        return SparseEnclosure(centre, (radius + abs(product - centre).astype(float)) * SLACK)

    def symmetric_part(self) -> SparseEnclosure:
        if not (self.radius.nnz or (self.centre != self.centre.T).nnz):
            return self
        both = self + self.T
        return SparseEnclosure(both.centre / 2, both.radius / 2)

    def skew_size(self) -> Sparse:
        """Return a bound on each entry of the skew-symmetric part."""
        sizes = (self - self.T).magnitude()
        return (sizes - diagonal(sizes.diagonal())) / 2

    def times(self, X: HostArray) -> HostArray:
        """Return centre @ X, with about 20 more bits in its sums than float64 has.

        The leading bits of each row and of each column of X are multiplied without rounding.
        """
        bits, head, tail, _ = self._slices
        shifter = power_of_two(np.abs(X).max(axis=0)) * 3 * 2.0 ** (52 - bits)
        leading = (X + shifter) - shifter
        return head @ leading + (head @ (X - leading) + tail @ X)

    def times_error(self, X: HostArray, weights: HostArray) -> HostArray:
        """Bound the weighted norm of each column's error in `times`, but for its last rounding."""
        error = np.linalg.norm(weights * self._slices[3]) * np.abs(X).max(axis=0)
        if self.radius.nnz:
            error += np.sqrt(weights**2 @ (self.radius @ np.abs(X)) ** 2)
        return error * SLACK

    @cached_property
    def _slices(self) -> tuple[int, Sparse, Sparse, HostArray]:
        """The bits in a slice, both slices, and each row's rounding for a column of size 1."""
        head = self.centre.tocsr(copy=True)
        lengths, largest = np.diff(head.indptr), abs(head).max(axis=1).toarray().ravel()
        bits = (52 - math.ceil(math.log2(lengths.max() + 1))) // 2
        shifter = np.repeat(power_of_two(largest) * 3 * 2.0 ** (52 - bits), lengths)
        head.data = (head.data + shifter) - shifter
        errors = 4 * (lengths + 2) * EPSILON * lengths * largest * 2.0**-bits
        return bits, head, (self.centre - head).tocsr(), errors


def _only_scales(matrix: Sparse) -> bool:
    """Whether each compressed row or column holds at most one entry, and that a power of two."""
    sizes = np.abs(matrix.data)
    return bool(np.all(np.diff(matrix.indptr) <= 1) and np.all(power_of_two(sizes) == sizes))
