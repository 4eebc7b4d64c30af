"""Sizes of one system: its H2 norm and its Hankel singular values."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jdromor._evaluation.mismatch import discrete_equivalent, output_energy
from jdromor._evaluation.prepared import Prepared, System, prepare
from jdromor._linalg import batched_linalg, implicit
from jdromor._linalg.normal_form import Triple, principal_directions
from jdromor._precision import standard_promotion
from jdromor._systems import cayley


def h2_norm(system: System) -> Float[Array, ""]:
    """Return the H2 norm of a stable system.

    Args:
        system: One stable system.

    Returns:
        The scalar √tr(BᵀWB + DᵀD), where W is the observability Gramian. In continuous time it is
        infinite unless D = 0.
    """
    return _h2_norm(prepare(system))


def hankel_singular_values(system: System) -> Float[Array, " states"]:
    """Return the Hankel singular values of a stable system.

    They are the roots of the eigenvalues of the product of its two Gramians (Moore, 1981).

    Args:
        system: One stable system.

    Returns:
        A value for each state, largest first. For a sparse system they are its compression's.
    """
    return _hankel_values(prepare(system))


@jax.jit
@standard_promotion()
def _h2_norm(prepared: Prepared) -> Array:
    constants, D = prepared._constants, prepared.system.D
    energy = implicit.with_derivatives_of(
        lambda discrete: jnp.trace(output_energy(discrete)),
        jnp.sum(constants.normal.system.B**2),
        discrete_equivalent(prepared),
    )
    finite = constants.stable & (True if constants.shift is None else jnp.all(D == 0))
    energy += jnp.sum(D**2)
    # The root's infinite slope at zero would turn the gradient of the squared norm into NaN.
    norm = jnp.where(energy == 0, 0, jnp.sqrt(jnp.where(energy == 0, 1, energy)))
    return jnp.where(finite, norm, jnp.inf)


@jax.jit
@standard_promotion()
def _hankel_values(prepared: Prepared) -> Array:
    constants = jax.lax.stop_gradient(prepared._constants)
    B = cayley.controllability_input(constants.normal.system, constants.shift)
    values = principal_directions(constants.normal.system.A, B)[1]
    discrete = discrete_equivalent(prepared)
    discrete = discrete._replace(B=cayley.controllability_input(discrete, constants.shift))
    values = implicit.with_derivatives_of(_smooth_hankel_values, values, discrete)
    return jnp.where(constants.stable, values, jnp.inf)


def _smooth_hankel_values(system: Triple) -> Array:
    def factor(A: Array, B: Array) -> Array:
        gramian = implicit.lyapunov(A, B @ B.T)
        # The jitter gives a non-minimal system a Cholesky factor.
        diagonal, epsilon = jax.lax.stop_gradient(jnp.diag(gramian)), jnp.finfo(A.dtype).eps
        jitter = 100 * len(A) * epsilon * (diagonal + epsilon * diagonal.max())
        return batched_linalg.cholesky(gramian + jnp.diag(jitter))

    return batched_linalg.svd(factor(system.A.T, system.C.T).T @ factor(system.A, system.B))[1]
