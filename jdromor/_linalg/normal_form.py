"""Output-normal coordinates, in which AᵀA + CᵀC = I and errors are sums of squares."""

from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float

from jdromor._linalg import batched_linalg, doubling
from jdromor._linalg.arrays import ArrayT, namespace


class Triple(NamedTuple, Generic[ArrayT]):
    """The matrices of a discrete-time system without feedthrough."""

    A: Float[ArrayT, "n n"]
    B: Float[ArrayT, "n m"]
    C: Float[ArrayT, "p n"]


class NormalForm(NamedTuple, Generic[ArrayT]):
    """An output-normal realisation, with states sorted by importance and negligible ones zeroed."""

    triple: Triple[ArrayT]
    weights: ArrayT  # Hankel values, with each input scaled to unit gain; 0 if negligible
    factor: ArrayT  # of the observability Gramian, in the coordinates that were given


def orthonormal_columns(matrix: Float[ArrayT, "n r"]) -> Float[ArrayT, "n k"]:
    """Return the columns that Gram–Schmidt would give, signs included, by a QR decomposition."""
    xp = namespace(matrix)
    Q, R = batched_linalg.qr(matrix)
    return Q * xp.where(xp.diagonal(R) < 0, -1, 1).astype(Q.dtype)


def _factor(A: ArrayT, C: ArrayT, powers: doubling.Powers | None) -> ArrayT:
    """Return a factor of the observability Gramian. Known powers of A save most of the work."""
    if powers is None:
        return doubling.gramian_factor(A, C)
    return namespace(A).asarray(doubling.factor_from_powers(powers, np.asarray(C)))


def normal_form(
    system: Triple[ArrayT], powers: doubling.Powers | None = None
) -> NormalForm[ArrayT]:
    """Balance a stable system, then scale it to be output normal, without inverting anything.

    With Gramian factors L and R and the SVD L Rᵀ = U Σ Vᵀ, the new [C; A] times Σ is
    [C; UᵀL A] Rᵀ V. Its columns are orthogonal and sorted by size, so QR recovers [C; A], and the
    error of a column is inversely proportional to how much its state is excited.
    """
    A, B, C = system
    xp = namespace(A, B, C)
    L = _factor(A, C, powers)
    gains = xp.linalg.norm(L @ B, axis=0)
    R = _factor(A.T, (B / xp.where(gains > 0, gains, xp.inf)).T, powers and powers.T)
    U, weights, Vt = batched_linalg.svd(L @ R.T)
    noise = np.finfo(A.dtype).eps * xp.linalg.norm(L, axis=0) @ xp.linalg.norm(R, axis=0)
    significant = weights > 2 * noise
    left, right = (U * significant).T @ L, R.T @ (Vt.T * significant)
    stacked = orthonormal_columns(xp.concatenate([C @ right, left @ A @ right])) * significant
    outputs = len(C)
    return NormalForm(
        Triple(stacked[outputs:], left @ B, stacked[:outputs]), weights * significant, L
    )


def project(system: Triple[ArrayT], basis: Float[ArrayT, "n r"]) -> Triple[ArrayT]:
    """Project on an orthonormal basis. An output-normal system stays stable, whatever the basis."""
    return Triple(basis.T @ system.A @ basis, basis.T @ system.B, system.C @ basis)


def principal_directions(
    A: Float[ArrayT, "n n"], B: Float[ArrayT, "n m"], powers: doubling.Powers | None = None
) -> tuple[Float[ArrayT, "n n"], Float[ArrayT, " n"]]:
    """Return the controllability Gramian's eigenvectors and root eigenvalues, largest first.

    For an output-normal system they are the balanced directions and the Hankel values.
    """
    _, values, directions = batched_linalg.svd(_factor(A.T, B.T, powers and powers.T))
    return directions.T, values


def projection_residual(
    system: Triple[ArrayT],
    A: Float[ArrayT, "r r"],
    C: Float[ArrayT, "p r"],
    Y: Float[ArrayT, "n r"],
) -> Float[ArrayT, "r r"]:
    """Return EᵀE, where E = [YÂ − AY; Ĉ − CY] and Y is the cross observability Gramian.

    The system is output normal, and the arguments A and C are the model's Â and Ĉ. The Gramian of
    (Â, E) measures the part of the model's free response that the system cannot make. It equals Ŵ −
    YᵀY, but this way nothing large is subtracted after squaring.
    """
    Yt = Y.T  # XLA's products are faster with the short side first
    Et = namespace(Y).concatenate([A.T @ Yt - Yt @ system.A.T, C.T - Yt @ system.C.T], axis=1)
    return Et @ Et.T


def error_from_projection(
    system: Triple[ArrayT],
    B: Float[ArrayT, "r m"],
    Y: Float[ArrayT, "n r"],
    outside: Float[ArrayT, "r r"],
) -> Float[ArrayT, "m m"]:
    """Return the error matrix M of a model whose input matrix is B.

    M is the sum of two orthogonal parts, inside and outside the span of the system's responses.
    `outside` is the Gramian of `projection_residual`.
    """
    inside = system.B - Y @ B
    return inside.T @ inside + B.T @ outside @ B


def leading_states(system: Triple[np.ndarray], count: int) -> Triple[np.ndarray]:
    A, B, C = system
    return Triple(*map(np.ascontiguousarray, (A[:count, :count], B[:count], C[:, :count])))


def steady_gain(system: Triple[ArrayT]) -> Float[ArrayT, "p m"]:
    """Return the steady-state gain C(I − A)⁻¹B."""
    xp = namespace(*system)
    return system.C @ batched_linalg.solve(xp.eye(len(system.A)) - system.A, system.B)


def residualised(system: Triple[np.ndarray], order: int) -> Triple[np.ndarray]:
    """Keep the leading states, and hold the others at steady state (singular perturbation).

    The feedthrough that this makes is left out.
    """
    A, B, C = system
    rest = np.eye(len(A) - order) - A[order:, order:]
    settled = np.linalg.solve(rest, np.hstack([A[order:, :order], B[order:]]))
    states = np.vstack([np.eye(order), settled[:, :order]])
    return Triple(
        A[:order] @ states, B[:order] + A[:order, order:] @ settled[:, order:], C @ states
    )
