"""The worst case as a function of a model's dynamics (Â, Ĉ) alone.

For an output-normal pair, ÂᵀÂ + ĈᵀĈ = I, the matrix B̂ = YᵀB minimises M in the Loewner order.
It is therefore the best B̂ for every covariance at once, and need not be searched for.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdromor._ambiguity.maximum import maximise
from jdromor._linalg import doubling, implicit
from jdromor._linalg.arrays import AnyArray
from jdromor._linalg.normal_form import Triple, error_from_projection, leftover


class Plant(NamedTuple):
    """An output-normal system."""

    system: Triple
    tables: doubling.Tables


class MeanTerm(NamedTuple):
    mean: AnyArray
    response: AnyArray  # of the system, in the steady state
    whitener: AnyArray  # about Q^(−1/2)
    horizon: AnyArray  # a soft cap on the model's Σ‖Âᵏ‖²


class Target(NamedTuple):
    """A ball, as the objective needs it."""

    covariance: AnyArray
    radius: AnyArray
    typical: AnyArray
    mean_term: MeanTerm | None


class Evaluation(NamedTuple):
    error: Array
    B: Array
    covariance: Array


def objective(pair: Array, tilt: Array, plant: Plant, target: Target) -> tuple[Array, Evaluation]:
    """The logarithm of the worst case at `pair` = [Â; Ĉ]. `tilt` matters only with a mean."""
    system, order = plant.system, pair.shape[1]
    A, C = pair[:order], pair[order:]
    Y = implicit.cross_observability(system.A, plant.tables, A, C)
    outside = implicit.lyapunov(A.T, leftover(system, A, C, Y))
    B = Y.T @ system.B
    # One step of iterative refinement, because the pair is output normal only to rounding.
    B += jax.lax.stop_gradient(Y.T @ (system.B - Y @ B) - outside @ B)

    offset = penalty = jnp.zeros(())
    if target.mean_term is not None:
        B, offset = _absorb_mean(A, B, C, tilt, target.mean_term)
        # A pole near 1 could cancel the mean's error for free, at the price of never settling.
        horizon = jnp.trace(implicit.lyapunov(A, jnp.eye(order)))
        penalty = jnp.maximum(jnp.log(horizon / target.mean_term.horizon), 0) ** 2

    M = error_from_projection(system, B, Y, outside)
    value, covariance = maximise(M, target.covariance[None], target.radius[None])
    error = value[0] + offset
    return jnp.log(error + 1e-300) + penalty, Evaluation(error, B, covariance[0])


def _absorb_mean(A: Array, B: Array, C: Array, tilt: Array, term: MeanTerm) -> tuple[Array, Array]:
    """Trade variance for steady-state accuracy. Returns the new B̂ and the squared offset left.

    At a covariance Q the best change of B̂ is w zᵀ, with z = Q⁻¹ū and w from a ridge regression.
    The worst Q is not known in advance, so `tilt` lets the optimiser adjust z.
    """
    whitened = term.whitener @ term.mean
    z = term.whitener @ (whitened + jnp.linalg.norm(whitened) * tilt)
    strength = z @ term.mean
    identity = jnp.eye(len(A))
    reach = jnp.linalg.solve((identity - A).T, C.T).T
    miss = term.response - reach @ (B @ term.mean)
    w = jnp.linalg.solve(identity + jnp.abs(strength) * reach.T @ reach, reach.T @ miss)
    return B + jnp.outer(w, z), jnp.sum((miss - strength * reach @ w) ** 2)
