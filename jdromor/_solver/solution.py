"""A minimum in the user's terms, with its derivatives."""

import functools

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jdromor._ambiguity.ambiguity_set import AmbiguitySet
from jdromor._ambiguity.ball import WassersteinBall, input_model
from jdromor._evaluation.evaluators import traced_worst_case
from jdromor._evaluation.prepared import Prepared
from jdromor._linalg import implicit
from jdromor._linalg.arrays import AnyArray, constant
from jdromor._linalg.normal_form import Triple
from jdromor._solver.descent import Descent
from jdromor._solver.problem import added_noise, traced_problem
from jdromor._solver.sensitivity import differentiable_fit, is_stuck
from jdromor._solver.ties import with_ties_resolved
from jdromor._systems import cayley
from jdromor._systems.indexing import Index, take
from jdromor._systems.state_space import StateSpace


class Solution(eqx.Module):
    """The result of `optimize`. It is a pytree whose structure and shapes do not depend on values.

    Every field has the batch axes in front, and `solution[k]` is one solution of a batch.

    Attributes:
        model: The model at the local minimum.
        error: Its worst-case mean squared output error, as `worst_case` gives it. It is not
            certified.
        steps: The number of steps that the solver took.
        converged: Whether the solver stopped because it could gain no more.
    """

    model: StateSpace
    error: Float[Array, "*batch"]
    steps: Int[Array, "*batch"]
    converged: Bool[Array, "*batch"]

    def __getitem__(self, index: Index) -> "Solution":
        if not self.model.batch_shape:
            raise TypeError("only the solution for a batch can be indexed.")
        return take(self, self.model.batch_shape, index)


def solution_at(prepared: Prepared, ball: AmbiguitySet, found: Descent) -> Solution:
    """Return one minimum in the user's terms, with its derivatives."""
    given, tied = ball, not isinstance(ball, WassersteinBall)
    if tied:
        fixed = constant(ball)
        objective = traced_problem(constant(prepared), fixed).objective(fixed)
        ball, found = with_ties_resolved(ball, objective, found)
    arrays, static = eqx.partition(ball, eqx.is_array)

    def evaluate(prepared: Prepared, arrays: AmbiguitySet, model: Triple, direct: Array) -> Array:
        ball = eqx.combine(arrays, static)
        return traced_worst_case(prepared, _as_model(prepared, model, direct), ball).error

    def smooth(prepared: Prepared, arrays: AmbiguitySet, found: Descent, stuck: Array) -> tuple:
        ball = eqx.combine(arrays, static)
        objective = traced_problem(prepared, ball).objective(ball)
        exact = functools.partial(evaluate, prepared, arrays)
        fit = differentiable_fit(objective, exact, constant(found), stuck, tied=tied)
        penalty = objective.settling_penalty(fit.model.A)
        return fit.model, fit.direct, jnp.where(penalty > 0, penalty, 0)

    # Added noise only hides the kink on which the minimum for the given ball lies.
    smoothed = added_noise(ball, constant(prepared._constants.shift)) > 0
    fit, stuck = found.best.fit, is_stuck(found) | smoothed
    model, direct, penalty = implicit.with_derivatives_of(
        smooth, (fit.model, fit.direct, 0.0 * found.steps), prepared, arrays, found, stuck
    )
    # At a minimum, the cost changes only through the system and the ball (the envelope theorem).
    # The cost is the error's logarithm plus the penalty, of which `penalty` carries the change.
    error = implicit.held_fixed(evaluate, (prepared, arrays), (model, direct))
    others = arrays  # on a kink, all the laws that tie have one slope by the radius
    if isinstance(ball, WassersteinBall):
        others = eqx.tree_at(lambda ball: ball.radius, ball, constant(ball.radius))
    error += implicit.undefined_by(stuck, (prepared.system, others))
    error = implicit.undefined_where(~found.converged, error)
    if input_model(ball).mean is not None:
        error *= jnp.exp(-penalty)
    if tied:
        exact = traced_worst_case(*constant((prepared, _as_model(prepared, model, direct), given)))
        error = implicit.with_derivatives_of(lambda error: error, exact.error, error)
    converged = found.converged & jnp.isfinite(error)
    return Solution(_as_model(prepared, model, direct), error, found.steps, converged)


def _as_model(prepared: Prepared, model: Triple, direct: AnyArray) -> StateSpace:
    system, shift = prepared.system, constant(prepared._constants.shift)
    return StateSpace(*cayley.from_discrete(model, shift), system.D + direct, dt=system.dt)
