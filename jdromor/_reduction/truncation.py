"""Balanced truncation, weighted by an input covariance."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor import _checks
from jdromor._ambiguity.ball import require_inputs
from jdromor._ambiguity.covariances import covariance_array
from jdromor._ambiguity.gelbrich import square_root
from jdromor._errors import InputError
from jdromor._evaluation.balancing import truncate, with_positive_inputs
from jdromor._evaluation.full_order import FINE
from jdromor._evaluation.mismatch import discrete_equivalent
from jdromor._evaluation.prepared import (
    Prepared,
    System,
    dense_form,
    full_order_model,
    prepare,
    system_of,
)
from jdromor._linalg import batched_linalg, doubling, implicit
from jdromor._linalg.arrays import constant, is_traced, to_host
from jdromor._linalg.normal_form import Triple
from jdromor._precision import standard_promotion
from jdromor._reduction.exact import is_exact
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers


def balanced_truncation(
    system: System, order: int, covariance: Numbers | None = None
) -> StateSpace:
    """Return the square-root balanced truncation of (A, B √Q, C), applied to (A, B, C).

    This works under `jit`, `vmap`, `grad` and `jvp`, by the system and the covariance. There the
    model always has `order` states, of which those beyond the minimal order are idle, and an
    unstable system gives NaN. A derivative is NaN where none exists: if the last Hankel value that
    is kept is zero, or equals the next.

    Args:
        system: A stable system.
        order: The number of states to keep.
        covariance: The input's Q, by default the identity. It may be singular.

    Returns:
        The model, which has the system's D (Moore, 1981; Tombs and Postlethwaite, 1987).
    """
    system = system if isinstance(system, Prepared) else system_of(system)
    given = dense_form(system) if is_traced((system, covariance)) else system_of(system)
    m, order = given.n_inputs, _checks.order_within(order, given.order)
    weight = covariance_array("covariance", np.eye(m) if covariance is None else covariance)
    require_inputs(weight.shape[-1], m)
    if weight.ndim != 2:
        raise InputError(f"covariance has shape {weight.shape}; pass one {m} × {m} matrix.")
    if is_traced((given, weight)):
        return _traced(prepare(system if isinstance(system, Prepared) else given), order, weight)
    full = full_order_model(system, "balanced_truncation", accuracy=FINE)
    # The last states of a compression are as much its error as the system's.
    while order > 0.8 * full.minimal_order:
        if (finer := full.finer(1e-3, to_host(weight), peak=False)) is None:
            break
        full = finer
    if is_exact(full, order):
        return full.exact_model()
    return truncate(full, order, to_host(weight))


@partial(jax.jit, static_argnames="order")
@standard_promotion()
def _traced(prepared: Prepared, order: int, covariance: Array) -> StateSpace:
    system, constants = prepared.system, constant(prepared._constants)
    discrete, shift = constants.normal.system, constants.shift
    given = cayley.from_discrete(discrete, shift)
    if prepared._traced:
        discrete, given = discrete_equivalent(prepared), Triple(system.A, system.B, system.C)
    weighted = discrete._replace(B=cayley.controllability_input(discrete, shift))
    V, W = _balancing_bases(weighted, covariance, order)
    idle = jnp.diag(~V.any(axis=0) * (0.0 if shift is None else -shift))
    model = with_positive_inputs(Triple(W.T @ given.A @ V + idle, W.T @ given.B, given.C @ V))
    A, B, C = (jnp.where(constants.stable, matrix, jnp.nan) for matrix in model)
    return StateSpace(A, B, C, system.D, dt=system.dt)


def _balancing_bases(system: Triple, covariance: Array, order: int) -> tuple[Array, Array]:
    """Return V and W with WᵀV = I, PW = VΣ and QV = WΣ, for the Gramians P and Q.

    The values come from factors of the Gramians. The derivatives come from those equations, by the
    implicit function theorem, and divide by no Hankel value that is discarded.
    """
    A, B, C = constant(system)
    L = doubling.gramian_factor(A, C)
    R = doubling.gramian_factor(A.T, (B @ square_root(constant(covariance))).T)
    U, values, Vt = batched_linalg.svd(L @ R.T)
    right, left, epsilon = R.T @ Vt.T, L.T @ U, jnp.finfo(A.dtype).eps
    noise = 100 * epsilon * jnp.linalg.norm(L, axis=0) @ jnp.linalg.norm(R, axis=0)
    kept, rest = values[:order], values[order:, None]
    scale = jnp.where(kept > noise, kept**-0.5, 0)
    V0, W0 = right[:, :order] * scale, left[:, :order] * scale
    P = implicit.lyapunov(system.A, system.B @ covariance @ system.B.T)
    Q = implicit.lyapunov(system.A.T, system.C.T @ system.C)
    gaps, sums = kept - kept[:, None], kept + kept[:, None]
    equal = jnp.abs(gaps) < epsilon**0.5 * sums

    def newton_step(bases: tuple[Array, Array]) -> tuple[Array, Array]:
        V, W = bases
        p, q, overlap = W.T @ P @ W, V.T @ Q @ V, W.T @ V - jnp.eye(order)
        # Towards the discarded states, each pair of Hankel values has two equations of its own.
        a, b = P @ W - V @ p, Q @ V - W @ q
        a, b = a - V0 @ (W0.T @ a), b - W0 @ (V0.T @ b)
        alpha, beta = left[:, order:].T @ a, right[:, order:].T @ b
        a += right[:, order:] @ ((kept * beta + rest * alpha) / (kept**2 - rest**2))
        b += left[:, order:] @ ((kept * alpha + rest * beta) / (kept**2 - rest**2))
        # The kept states are balanced again. Those of equal Hankel values need no rotation.
        p -= overlap * kept + (overlap * kept).T
        rotation = jnp.where(equal, V.T @ W0 - W0.T @ V, (p + q) / jnp.where(equal, 1, gaps))
        X = ((p - q) / sums + rotation) / 2
        return a / kept + V0 @ X, b / kept - W0 @ (overlap + X).T

    def solve_linear(jacobian: Callable[[tuple], tuple], change: tuple) -> tuple:
        # The Jacobian of a Newton step is −I at the root.
        return jax.lax.custom_linear_solve(jacobian, change, _negated, _negated)

    V, W = jax.lax.custom_root(newton_step, (V0, W0), lambda _, root: root, solve_linear)
    undefined = kept[-1] - jnp.max(rest, initial=0) <= noise
    return implicit.undefined_where(undefined, V), implicit.undefined_where(undefined, W)


def _negated(_: object, bases: tuple[Array, Array]) -> tuple[Array, Array]:
    return -bases[0], -bases[1]
