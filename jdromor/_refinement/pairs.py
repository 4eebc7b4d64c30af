"""Output-normal pairs (Â, Ĉ): a model's dynamics, without the B̂ that follows from them."""

from typing import NamedTuple

import numpy as np

from jdromor._linalg import doubling
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.normal_form import orthonormal_columns

# A state that the output sees less than this, relative to the best seen, is dropped.
_VISIBILITY = 1e-13


class Pair(NamedTuple):
    """ÂᵀÂ + ĈᵀĈ = I."""

    A: HostArray
    C: HostArray

    @property
    def order(self) -> int:
        return len(self.A)

    def restricted(self, basis: HostArray) -> "Pair":
        """To an invariant subspace, or to new orthonormal coordinates."""
        return Pair(basis.T @ self.A @ basis, self.C @ basis)

    def complement(self) -> HostArray:
        """Û⊥: the columns that complete [Â; Ĉ] to an orthogonal matrix."""
        return np.linalg.qr(np.vstack(self), mode="complete")[0][:, self.order :]

    def followed_by(self, other: "Pair") -> "Pair":
        """The cascade: `other` acts on what this pair leaves unexplained."""
        link = self.complement() @ other.C
        zeros = np.zeros((other.order, self.order))
        A = np.block([[self.A, link[: self.order]], [zeros, other.A]])
        return Pair(A, np.hstack([self.C, link[self.order :]]))


def empty_pair(outputs: int) -> Pair:
    return Pair(np.zeros((0, 0)), np.zeros((outputs, 0)))


def output_normal(A: HostArray, C: HostArray) -> Pair:
    """The observable part of a stable pair, in output-normal coordinates."""
    factor = doubling.gramian_factor(A, C)
    left, values, right = np.linalg.svd(factor)
    seen = int(np.sum(values > _VISIBILITY * values[0]))
    stacked = np.vstack([left[:, :seen].T @ factor @ A, C]) @ right[:seen].T
    stacked = orthonormal_columns(stacked)
    return Pair(stacked[:seen], stacked[seen:])
