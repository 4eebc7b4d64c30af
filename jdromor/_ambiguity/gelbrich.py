"""The Gelbrich distance between covariances."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._ambiguity.covariances import covariance_array
from jdromor._errors import InputError
from jdromor._linalg import batched_linalg
from jdromor._linalg.arrays import ArrayT, namespace, symmetric_part
from jdromor._precision import standard_promotion
from jdromor._types import Numbers


def gelbrich_distance(Q1: Numbers, Q2: Numbers) -> Float[Array, "*batch"]:
    """Return the 2-Wasserstein distance between N(0, Q1) and N(0, Q2).

    Its square is tr(Q1 + Q2 − 2 (√Q1 Q2 √Q1)^½) (Gelbrich, 1990). At Q1 = Q2 the derivative
    returned is zero. Where the true derivative is infinite, out of the range of a singular
    argument, its infinite part is left out.

    Args:
        Q1: A covariance, which may be singular. Leading axes are batch axes.
        Q2: Another of the same size. The batch axes of the two broadcast.

    Returns:
        The distance, not its square, with the batch axes.
    """
    Q1, Q2 = covariance_array("Q1", Q1), covariance_array("Q2", Q2)
    if Q1.shape[-1] != Q2.shape[-1]:
        raise InputError(f"Q1 has shape {Q1.shape} and Q2 {Q2.shape}; give them the same size.")
    _checks.batch_shape(Q1=Q1.shape[:-2], Q2=Q2.shape[:-2])
    return _distance(Q1, Q2)


def _spectrum(Q: ArrayT) -> tuple[ArrayT, ArrayT]:
    """Return the eigenvalues of √Q, largest first, and its eigenvectors.

    The rank is judged on the correlation matrix, so that an input in small units is not mistaken
    for the rounding error of one in large units.
    """
    xp = namespace(Q)
    deviations = xp.sqrt(xp.maximum(xp.diagonal(Q, axis1=-2, axis2=-1), 0))[..., None]
    divisor = xp.where(deviations > 0, deviations, 1)
    values, vectors = batched_linalg.eigh(Q / divisor / divisor.swapaxes(-1, -2))
    values, vectors = values[..., ::-1], vectors[..., ::-1]
    present = values > Q.shape[-1] * np.finfo(Q.dtype).eps * values[..., :1]
    factor = deviations * vectors * xp.sqrt(xp.where(present, values, 0))[..., None, :]
    vectors, roots, _ = batched_linalg.svd(factor)
    return xp.where(present, roots, 0), vectors


def square_root(Q: Float[ArrayT, "*batch m m"]) -> Float[ArrayT, "*batch m m"]:
    """Return the symmetric positive semidefinite square root of each covariance."""
    roots, vectors = _spectrum(Q)
    return (vectors * roots[..., None, :]) @ vectors.swapaxes(-1, -2)


def distance_between(Q1: ArrayT, Q2: ArrayT) -> ArrayT:
    """Return min ‖√Q1 − √Q2 R‖ over rotations R. The trace formula would cancel near 0."""
    xp = namespace(Q1, Q2)
    first, second = square_root(Q1), square_root(Q2)
    U, _, Vt = batched_linalg.svd(second @ first)
    return xp.linalg.norm(first - second @ U @ Vt, axis=(-2, -1))


@jax.custom_jvp
def _roots(Q: Array, roots: Array, vectors: Array) -> tuple[Array, Array]:
    """Return √Q and its pseudo-inverse, from the spectrum of √Q. Q serves for derivatives."""
    inverses = 1 / jnp.where(roots > 0, roots, jnp.inf)
    return (vectors * roots) @ vectors.T, (vectors * inverses) @ vectors.T


@_roots.defjvp
@standard_promotion()
def _(primals: tuple, tangents: tuple) -> tuple:
    root, inverse = _roots(*primals)
    roots, vectors = primals[1:]
    sums = roots[:, None] + roots
    weights = 1 / jnp.where(sums > 0, sums, jnp.inf)
    d_root = jax.lax.custom_linear_solve(
        lambda X: root @ X + X @ root,
        tangents[0],
        lambda _, R: vectors @ (vectors.T @ R @ vectors * weights) @ vectors.T,
        symmetric=True,
    )
    return (root, inverse), (d_root, -inverse @ d_root @ inverse)


def _squared_gradient(Q: Array, other: Array) -> Array:
    """Return ∂distance²/∂Q: the identity less the transport map from Q to the other."""
    fixed, fixed_other = jax.lax.stop_gradient((Q, other))
    own, others = _spectrum(fixed), _spectrum(fixed_other)
    root = _roots(other, *others)[0]
    # The spectrum of the product below would have lost half its digits.
    left, right = _roots(fixed_other, *others)[0], _roots(fixed, *own)[0]
    vectors, roots, rows = batched_linalg.svd(left @ right)
    sizes = jnp.sum((abs(left) @ abs(vectors)) * (abs(right) @ abs(rows.T)), axis=0)
    present = (own[0] > 0) & (others[0] > 0) & (roots > 4 * len(Q) * jnp.finfo(Q.dtype).eps * sizes)
    roots = jnp.where(present, roots, 0)
    inverse = _roots(symmetric_part(root @ Q @ root), roots, vectors)[1]
    return jnp.eye(len(Q)) - root @ inverse @ root


@jax.custom_jvp
def _one_distance(Q1: Array, Q2: Array) -> Array:
    return distance_between(Q1, Q2)


@_one_distance.defjvp
@standard_promotion()
def _(primals: tuple, tangents: tuple) -> tuple:
    (Q1, Q2), (dQ1, dQ2) = primals, tangents
    distance = _one_distance(Q1, Q2)
    apart = distance > 100 * jnp.finfo(Q1.dtype).eps * jnp.sqrt(jnp.trace(Q1))
    d_square = jnp.sum(_squared_gradient(Q1, Q2) * dQ1) + jnp.sum(_squared_gradient(Q2, Q1) * dQ2)
    return distance, d_square / (2 * jnp.where(apart, distance, jnp.inf))


@jax.jit
@standard_promotion()
@partial(jnp.vectorize, signature="(m,m),(m,m)->()")
def _distance(Q1: Array, Q2: Array) -> Array:
    # An SVD keeps the digits of small entries only if the large ones come first.
    order = jnp.argsort(-jax.lax.stop_gradient(jnp.diagonal(Q1) / 2 + jnp.diagonal(Q2) / 2))
    return _one_distance(Q1[order][:, order], Q2[order][:, order])
