"""Derivatives at a minimum where several input laws tie for the worst.

The minimum of a maximum usually lies on such a kink, and there the derivative of any one law's
error is wrong. The right one is that of the mix of laws for which the model is stationary, with the
model held to the kink. A set does not list its laws, so they are found by perturbing M, as in
gradient sampling.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor._ambiguity.ambiguity_set import AmbiguitySet
from jdromor._linalg import batched_linalg
from jdromor._linalg.arrays import constant
from jdromor._solver.descent import Descent
from jdromor._solver.objective import TINY, Objective

_SAMPLES = 64


class _Mix(AmbiguitySet):
    """A smooth set that has the derivatives of `ball` at one minimum.

    Attributes:
        perturbations: Relative changes of M, each of which makes one of the tied laws the worst.
        weights: Their Lagrange multipliers, which add up to 1.
        errors: Their worst errors at the minimum.
        stiffness: Of the penalty that keeps those errors tied.
    """

    covariance: Array
    ball: AmbiguitySet
    perturbations: Array
    weights: Array
    errors: Array
    stiffness: Array

    def worst_error(self, M: Array) -> Array:
        sizes = jnp.sqrt(jnp.abs(jnp.diag(constant(M))))
        T = jnp.eye(len(M)) + self.perturbations * sizes[:, None] / jnp.where(sizes > 0, sizes, 1)
        errors = jax.vmap(self.ball.worst_error)(T @ M @ T.mT)
        apart = errors - self.errors - self.weights @ (errors - self.errors)
        return self.weights @ errors + self.stiffness * jnp.abs(self.weights) @ apart**2


def with_ties_resolved(
    ball: AmbiguitySet, objective: Objective, found: Descent
) -> tuple[AmbiguitySet, Descent]:
    """Return a smooth set with the same minimum and derivatives, and the minimum with its gradient.

    `objective` is the Gramian objective of `ball`. It and `found` must be constants.
    """
    (frame, extra), fit, preconditioner, gradient = found.best
    order, epsilon = len(preconditioner), float(jnp.finfo(gradient.dtype).eps)
    # Well above what the solver leaves between tied errors, and well below the accuracy wanted.
    size = epsilon**0.35 * (gradient @ gradient > epsilon**0.5)
    noise = np.random.default_rng(0).standard_normal((_SAMPLES // 2, *fit.covariance.shape))
    perturbations = size * jnp.concatenate([noise, -noise])
    typical = constant(jnp.asarray(ball.covariance, float))

    def sample(perturbation: Array) -> tuple[Array, Array]:
        one = _Mix(typical, constant(ball), perturbation[None], jnp.ones(1), 0 * size, 0 * size)
        own = dataclasses.replace(objective, ball=one)  # type: ignore[call-arg]
        fit, (by_pair, _), _ = own.fit(*map(jnp.asarray, (frame[:, :order], extra, np.inf)))
        return jnp.asarray(fit.error), (frame[:, order:].T @ by_pair @ preconditioner.T).ravel()

    errors, slopes = jax.vmap(sample)(perturbations)
    # The shortest gradient among the mixes. The ridge shares a law's weight between its samples.
    ridge = epsilon**0.5 * jnp.eye(_SAMPLES)
    weights = batched_linalg.solve(slopes @ slopes.T + ridge, jnp.ones(_SAMPLES))
    weights /= weights.sum()
    stiffness = jnp.where(size > 0, epsilon**-0.4 / (fit.error + TINY), 0)
    best = found.best._replace(gradient=jnp.concatenate([weights @ slopes, 0 * extra]))
    return _Mix(typical, ball, perturbations, weights, errors, stiffness), found._replace(best=best)
