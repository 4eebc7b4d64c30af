"""Derivatives of a minimum by the system and the ball, from the implicit function theorem.

Let f(x, θ) be the cost after a scaled step x from the minimum, with θ the system and the ball. At
every θ the minimum has ∂f/∂x = 0, so dx/dθ = −H⁻¹ ∂²f/∂x∂θ, where H = ∂²f/∂x². No step merely
changes the model's coordinates, so H is regular, and the preconditioner makes it near I.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jdromor._linalg.implicit import differentiable_once, root_at_zero, undefined_where
from jdromor._solver.descent import Descent
from jdromor._solver.objective import Evaluator, Fit, Objective

# The relative residual above which conjugate gradients has failed.
_FAILED = 1e-4
# The most that a Newton step may promise to gain at a point that counts as stationary.
_STATIONARY = 1e-3


def is_stuck(found: Descent) -> Array:
    """Whether the solver stopped on a kink, where the gradient is not zero.

    The gradient of a model that is exact is rounding error, and does not count.
    """
    _, fit, _, gradient = found.best
    output = jnp.sum(fit.model.B @ fit.covariance * fit.model.B)
    exact = fit.error <= jnp.finfo(gradient.dtype).eps ** 1.5 * output
    return (gradient @ gradient > _STATIONARY) & ~exact


def differentiable_fit(
    objective: Objective, evaluate: Evaluator, found: Descent, stuck: Array, *, tied: bool
) -> Fit:
    """Return the fit at a minimum, as a function of what `objective` and `evaluate` depend on.

    Its derivatives are NaN if the solver did not converge or is `stuck`, or if H is singular.
    `tied` says that the objective may have the penalty of ties.py.
    """
    iterate, fit, preconditioner, gradient = found.best

    def fit_after(step: Array) -> Fit:
        frame, extra = iterate.moved(*objective.step(preconditioner, step))
        pair = jnp.asarray(frame[:, : len(fit.model.A)])
        return objective.smooth_fit(pair, jnp.asarray(extra), evaluate)

    slope = jax.grad(lambda step: fit_after(step).cost)
    # The penalty on a tie makes up nearly all of a right side, so the rest needs more digits.
    digits = 0.625 if tied else 0.45
    solve = partial(_conjugate_gradients, float(jnp.finfo(gradient.dtype).eps) ** digits)
    step = root_at_zero(slope, jnp.zeros_like(gradient) * found.steps, solve)
    if objective.resolution is not None:  # the evaluators' nodes serve two derivatives, not three
        step = differentiable_once(step)
    return fit_after(undefined_where(~found.converged | stuck, step))


def _conjugate_gradients(tolerance: float, multiply: Callable[[Array], Array], b: Array) -> Array:
    """Solve a symmetric system to a relative residual, and return NaN if that fails."""
    size = jnp.max(jnp.abs(b))
    b = b / jnp.where(size > 0, size, 1)

    def unfinished(state: tuple) -> Array:
        count, _, residual, _ = state
        return (count < 10 * len(b)) & (residual @ residual > tolerance**2)

    def step(state: tuple) -> tuple:
        count, x, residual, direction = state
        product = multiply(direction)
        length = residual @ residual / (direction @ product)
        new = residual - length * product
        direction, x = new + (new @ new) / (residual @ residual) * direction, x + length * direction
        return count + 1, x, new, direction

    _, x, residual, _ = jax.lax.while_loop(unfinished, step, (0, jnp.zeros_like(b), b, b))
    return jnp.where(residual @ residual <= max(_FAILED, tolerance) ** 2, size * x, jnp.nan)
