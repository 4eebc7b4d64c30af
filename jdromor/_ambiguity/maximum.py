"""max tr(MQ) over a Gelbrich ball, with derivatives of every order that never touch `eigh`.

With ν = 1/λ, T = (I − νM)⁻¹ and G = MT, the envelope theorem gives

    d value = ⟨Q*, dM⟩ + ⟨G, dQ̄⟩ + 2 s dρ,    Q* = T Q̄ T,    s = λρ = √tr(G Q̄ G).

Differentiating νs = ρ gives dν, and dG = T dM T + G² dν. The rule is written in terms of the
function's own outputs, so it can be differentiated again.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jdromor._ambiguity.secular import maximise_diagonal, rounding_noise
from jdromor._linalg import batched_linalg
from jdromor._linalg.arrays import symmetric_part
from jdromor._precision import standard_promotion

# Up to this size a change of basis is one product with U ⊗ U, far faster than tiny products.
_KRONECKER_LIMIT = 6


class _Solution(NamedTuple):
    """The maximum and Q*, with ν, G and s of the formulas above, in that order."""

    value: Array
    covariance: Array
    reciprocal: Array
    sensitivity: Array
    slope: Array
    projector: Array  # on the top eigenvector in the hard case; zero otherwise


def maximise(
    M: Float[Array, "m m"], nominal: Float[Array, "k m m"], radius: Float[Array, " k"]
) -> tuple[Float[Array, " k"], Float[Array, "k m m"]]:
    """Return the largest tr(MQ) in each of k balls, and the Q that attains it."""
    solution = _solve(symmetric_part(M), nominal, radius)
    return solution.value, solution.covariance


@jax.custom_jvp
def _solve(M: Array, nominal: Array, radius: Array) -> _Solution:
    eigenvalues, U = batched_linalg.eigh(M)
    k, m, _ = nominal.shape
    if m <= _KRONECKER_LIMIT:
        rotated = (jnp.kron(U, U).T @ nominal.reshape(k, m * m).T).reshape(m, m, k)
    else:
        rotated = jnp.einsum("ia,kij,jb->abk", U, nominal, U)
    if k < m:
        masses, traces = jnp.diagonal(rotated).T, nominal.reshape(k, m * m) @ M.ravel()
    else:  # one flat product reads each Q̄ once, for both diag(UᵀQ̄U) and tr(MQ̄)
        rows = jnp.vstack([(U[:, None] * U[None]).reshape(m * m, m).T, M.ravel()])
        found = rows @ nominal.reshape(k, m * m).T
        masses, traces = found[:m], found[m]
    noise = rounding_noise(U, nominal).T
    extra = maximise_diagonal(eigenvalues[:, None], rotated, masses, noise, radius)
    if m <= _KRONECKER_LIMIT:
        growth = (extra.covariance.reshape(m * m, k).T @ jnp.kron(U, U).T).reshape(k, m, m)
    else:
        growth = jnp.einsum("ia,abk,jb->kij", U, extra.covariance, U)
    return _Solution(
        jnp.maximum(traces, 0) + extra.value,
        symmetric_part(nominal + growth),
        extra.reciprocal,
        M + jnp.einsum("ak,ija->kij", extra.sensitivity, U[:, None] * U[None]),
        extra.slope,
        extra.hard[:, None, None] * jnp.outer(U[:, -1], U[:, -1]),
    )


def _inner(left: Array, right: Array) -> Array:
    return jnp.sum(left * right, axis=(-2, -1), keepdims=True)


def _divide(numerator: Array, denominator: Array) -> Array:
    nonzero = denominator != 0
    return jnp.where(nonzero, numerator / jnp.where(nonzero, denominator, 1), 0)


@_solve.defjvp
@standard_promotion()
def _(primals: tuple, tangents: tuple) -> tuple[_Solution, _Solution]:
    solution = _solve(*primals)
    (M, Q, radius), (dM, dQ, d_radius) = primals, tangents
    G, P = solution.sensitivity, solution.projector
    nu, s, radius, d_radius = (
        scalar[:, None, None] for scalar in (solution.reciprocal, solution.slope, radius, d_radius)
    )
    dQ = symmetric_part(dQ)
    d_value = _inner(solution.covariance, dM) + _inner(G, dQ) + 2 * s * d_radius

    hard = _inner(P, P) > 0.5
    T = jnp.eye(len(M), dtype=M.dtype) + nu * G - P
    GQ = G @ Q
    direct = _divide(_inner(GQ, T @ dM @ T) + _inner(G @ G, dQ) / 2, s)
    through_nu = _divide(_inner(GQ, G @ G), s)
    # In the hard case λ is the top eigenvalue of M, and moves with it.
    d_nu = jnp.where(
        hard, -(nu**2) * _inner(P, dM), _divide(d_radius - nu * direct, s + nu * through_nu)
    )
    d_s = jnp.where(hard, _divide(d_radius - s * d_nu, nu), direct + through_nu * d_nu)
    dG = T @ dM @ T + d_nu * G @ G
    dP = 2 * nu * symmetric_part(T @ dM @ P)
    dT = d_nu * G + nu * dG
    absorbed = _inner(GQ, G)
    spare = radius**2 - nu**2 * absorbed
    d_spare = 2 * radius * d_radius - 2 * nu * (d_nu * absorbed + nu * s * direct)
    d_spare -= 2 * nu**2 * s * through_nu * d_nu
    d_covariance = 2 * symmetric_part(dT @ Q @ T) + T @ dQ @ T + d_spare * P + spare * dP
    return solution, _Solution(d_value[:, 0, 0], d_covariance, d_nu[:, 0, 0], dG, d_s[:, 0, 0], dP)
