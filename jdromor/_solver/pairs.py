"""Output-normal pairs (Â, Ĉ): a model's dynamics, without its input matrix."""

from typing import NamedTuple

import numpy as np

from jdromor._linalg import batched_linalg, doubling
from jdromor._linalg.arrays import AnyArray, namespace
from jdromor._linalg.normal_form import orthonormal_columns

# A state that the output sees less than this, relative to the best seen, is unobservable.
_VISIBILITY = 1e-13


class Pair(NamedTuple):
    """Matrices with ÂᵀÂ + ĈᵀĈ = I, which makes Â stable."""

    A: AnyArray
    C: AnyArray

    @property
    def order(self) -> int:
        return len(self.A)

    def restricted(self, basis: AnyArray) -> "Pair":
        """Return the pair on an invariant subspace, or in new orthonormal coordinates."""
        return Pair(basis.T @ self.A @ basis, self.C @ basis)

    def complement(self) -> AnyArray:
        """Return the columns that complete [Â; Ĉ] to an orthogonal matrix."""
        stacked = namespace(*self).vstack(self)
        return batched_linalg.qr(stacked, "complete")[0][:, self.order :]

    def followed_by(self, other: "Pair") -> "Pair":
        """Return the cascade in which `other` acts on what this pair leaves unexplained."""
        link = self.complement() @ other.C
        zeros = np.zeros((other.order, self.order))
        A = np.block([[self.A, link[: self.order]], [zeros, other.A]])
        return Pair(A, np.hstack([self.C, link[self.order :]]))


def output_normal(A: AnyArray, C: AnyArray) -> tuple[Pair, AnyArray]:
    """Return a stable pair in output-normal coordinates, and which of its states are observable.

    Those come first. The others are replaced by states in no special direction.
    """
    xp, order = namespace(A, C), len(A)
    factor = doubling.gramian_factor(A, C)
    left, values, right = batched_linalg.svd(factor)
    seen = values > max(_VISIBILITY, 10 * float(np.finfo(A.dtype).eps)) * values[0]
    stacked = xp.vstack([(left * seen).T @ factor @ A, C]) @ right.T
    generic = np.random.default_rng(0).standard_normal(stacked.shape).astype(A.dtype)
    stacked = orthonormal_columns(xp.where(seen, stacked, generic))
    return Pair(stacked[:order], stacked[order:]), seen


def observable_part(A: AnyArray, C: AnyArray) -> Pair:
    """Return the output-normal pair without its unobservable states."""
    pair, seen = output_normal(A, C)
    return pair.restricted(np.eye(len(A))[:, seen])
