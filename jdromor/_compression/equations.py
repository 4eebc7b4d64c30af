"""The equations of a sparse system, of the first or second order, in one form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse

from jdromor._compression.bounds import power_of_two
from jdromor._compression.factorization import diagonal
from jdromor._compression.sparse_enclosure import SparseEnclosure
from jdromor._linalg.arrays import HostArray
from jdromor._systems.sparse_input import Sparse

exact = SparseEnclosure.exact


class Equations(NamedTuple):
    """H₀q + H₁v + H₂v̇ = Bu and y = C₀q + C₁v + C₂v̇ + Du, where q̇ = v + Bq u.

    For a structure, H is (K, D, M). For Eẋ = Ax + Bu it is (−A, E), and Bq is zero. The radii
    hold the rounding of every change that was made to the matrices that the user gave.
    """

    H: tuple[SparseEnclosure, ...]
    B: SparseEnclosure
    C: tuple[SparseEnclosure, ...]
    D: SparseEnclosure
    Bq: SparseEnclosure
    scale: HostArray  # what each equation, and each unknown's column, has been divided by
    damping_ratio: float | None
    symmetric: bool = False  # whether the true H₁ is known to be so, whatever its radius

    @staticmethod
    def of(H: list[Sparse], B: Sparse, C: list[Sparse], ratio: float | None = None) -> Equations:
        """Take the matrices as exact. Outputs of the highest derivatives may be left out."""
        sensors = (*C, *[Sparse(C[0].shape)] * (len(H) - len(C)))
        D, Bq = exact(Sparse((C[0].shape[0], B.shape[1]))), exact(Sparse(B.shape))
        matrices = tuple(map(exact, H)), exact(B), tuple(map(exact, sensors))
        return Equations(*matrices, D, Bq, np.ones(B.shape[0]), ratio)

    @property
    def size(self) -> int:
        return self.B.centre.shape[0]

    @property
    def degree(self) -> int:
        """The order of the differential equation."""
        return len(self.H) - 1

    @property
    def is_transposable(self) -> bool:
        """Whether the transposed system has this form too: all outputs read the same derivative."""
        return sum(bool(C.centre.nnz) for C in self.C) <= 1 and not self.Bq.centre.nnz

    def transposed(self) -> Equations:
        read = int(np.argmax([C.centre.nnz for C in self.C]))
        none = exact(Sparse(self.B.T.centre.shape))
        C = tuple(self.B.T if j == read else none for j in range(len(self.C)))
        H, B = tuple(one.T for one in self.H), self.C[read].T
        return self._replace(H=H, B=B, C=C, D=self.D.T, Bq=exact(Sparse(B.centre.shape)))

    def multiplied(self, left: SparseEnclosure) -> Equations:
        """Return the equations multiplied from the left."""
        return self._replace(H=tuple(left @ one for one in self.H), B=left @ self.B)

    def substituted(self, right: SparseEnclosure, inverse: SparseEnclosure) -> Equations:
        """Return the equations in the unknowns q′ with q = right q′."""
        H, C = (tuple(one @ right for one in part) for part in (self.H, self.C))
        return self._replace(H=H, C=C, Bq=inverse @ self.Bq)

    def restricted(self, kept: np.ndarray) -> Equations:
        """Return these equations and their unknowns, in this order."""
        pick = selection(self.size, kept)
        return self.multiplied(pick).substituted(pick.T, pick)._replace(scale=self.scale[kept])

    def equilibrated(self) -> Equations:
        """Scale the equations and the unknowns alike, by powers of two, to diagonals near 1."""
        sizes = np.abs(self.matrix(self.typical_speed()).diagonal())
        sizes = np.where(sizes > 0, sizes, np.median(abs(self.H[0].centre).sum(axis=1)))
        scale = power_of_two(np.sqrt(sizes))
        down = exact(diagonal(1 / scale))
        changed = self.multiplied(down).substituted(down, exact(diagonal(scale)))
        return changed._replace(scale=self.scale * scale)

    def with_units(self, inputs: HostArray, outputs: HostArray) -> Equations:
        """Return the system with each input's column and each output's row divided by these."""
        right, left = exact(diagonal(1 / inputs)), exact(diagonal(1 / outputs))
        C, D = tuple(left @ one for one in self.C), left @ self.D @ right
        return self._replace(B=self.B @ right, C=C, D=D, Bq=self.Bq @ right)

    def typical_speed(self) -> float:
        """Return the median speed of one unknown when all others are held still."""
        slow, fast = (abs(one.centre).sum(axis=1) for one in (self.H[0], self.H[-1]))
        both = (slow > 0) & (fast > 0)
        return float(np.median(slow[both] / fast[both])) ** (1 / self.degree) if both.any() else 1.0

    def matrix(self, s: complex) -> Sparse:
        """Return H₀ + sH₁ + s²H₂."""
        return Sparse(sum(s**j * one.centre for j, one in enumerate(self.H)))

    def pattern(self) -> Sparse:
        """Return the graph of the couplings: symmetric, and with a full diagonal."""
        links = sum(abs(one.centre) for one in self.H) + diagonal(np.ones(self.size))
        return Sparse(links + links.T != 0)

    def degrees(self, axis: int) -> np.ndarray:
        """Return the highest derivative in each equation (axis 1) or of each unknown (axis 0)."""
        present = [one.magnitude().sum(axis=axis) > 0 for one in self.H]
        return np.max([j * mask for j, mask in enumerate(present)], axis=0)


def selection(size: int, chosen: np.ndarray) -> SparseEnclosure:
    """Return the rows of the identity that pick the chosen entries of a vector."""
    return exact(scipy.sparse.eye_array(size, format="csr")[chosen])
