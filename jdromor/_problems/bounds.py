"""The public bounds: on a given model, and on every model of an order."""

import equinox as eqx
import numpy as np

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._errors import notify
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.prepared import System, analyse, require_concrete
from jdromor._problems.posing import pose, pose_workable, require_some
from jdromor._problems.problem import Certificate, Problem
from jdromor._stacking import stack
from jdromor._systems.state_space import StateSpace
from jdromor._types import Figure


class Evaluation(eqx.Module):
    """What is known of a given model's mean squared error. Every field has the batch axes.

    Attributes:
        bound: The certified worst case: no law in the ball gives a larger error.
        relative_error: The root of `bound` over the system's worst-case RMS output.
        nominal_error: The error at the centre of the ball.
        worst_covariance: A covariance in the ball at which the worst case is attained.
        radius: The ball's.
        order: The model's.
    """

    bound: Figure
    relative_error: Figure
    nominal_error: Figure
    worst_covariance: np.ndarray
    radius: Figure
    order: int = eqx.field(static=True)


def certify(system: System, model: System, ball: WassersteinBall) -> Figure:
    """A proven upper bound on the model's worst case, for a model from anywhere.

    Stability is proved and rounding is allowed for; the bound is infinite if the model is unstable
    or cannot be proved stable. Returns a float, or an array over the broadcast batch axes.
    """
    analysis = analyse(system, "certify")
    model = matching_model(analysis.system, model)
    found, batch = _certificates(pose(analysis, ball, "certify"), model, ball, "certify")
    return _figure([one.bound for _, one in found], batch)


def evaluate(system: System, model: System, ball: WassersteinBall) -> Evaluation:
    """The bound of `certify`, with all else that is known of the model's error.

    A `Notice` says why, if the bound is infinite.
    """
    analysis = analyse(system, "evaluate")
    model = matching_model(analysis.system, model)
    problems = pose_workable(analysis, ball, "evaluate")
    require_some(problems, ball.batch_shape)
    found, batch = _certificates(problems, model, ball, "evaluate")
    for obstacle in {one.obstacle for _, one in found} - {None}:
        notify(f"the error is infinite: {obstacle}.")
    results = [
        Evaluation(
            one.bound,
            problem.relative_rms(one.bound),
            one.nominal_error,
            one.worst_covariance,
            problem.covariances.radius,
            model.order,
        )
        for problem, one in found
    ]
    return stack(results, batch)


def lower_bound(system: System, ball: WassersteinBall, order: int) -> Figure:
    """No model of this order has a smaller worst case over the ball.

    Returns a float, or an array with the ball's batch axes. The ball's mean is not used.
    """
    analysis = analyse(system, "lower_bound")
    problems = pose_workable(analysis, ball, "lower_bound")
    order = _checks.order_within(order, analysis.system.order)
    return _figure([one.lower_bounds(order)[order] for one in problems], ball.batch_shape)


def _certificates(
    problems: list[Problem], model: StateSpace, ball: WassersteinBall, caller: str
) -> tuple[list[tuple[Problem, Certificate]], tuple[int, ...]]:
    require_concrete(model, caller)
    batch = _checks.batch_shape(model=model.batch_shape, ball=ball.batch_shape)
    models = [model[index] if index else model for index in np.ndindex(model.batch_shape)]
    pairs = _checks.pairings(model.batch_shape, ball.batch_shape)
    # Model by model, since most of a proof serves every ball.
    found = {(i, j): problems[j].certify(models[i]) for i, j in sorted(pairs)}
    return [(problems[j], found[i, j]) for i, j in pairs], batch


def _figure(values: list[float], batch: tuple[int, ...]) -> Figure:
    return np.reshape(values, batch) if batch else float(values[0])
