"""From a user's batch of balls to one problem for each, of the right kind."""

import math

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall, require_ball
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._errors import InputError
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.prepared import require_concrete
from jdromor._linalg.arrays import to_host
from jdromor._problems.problem import Problem
from jdromor._problems.white import WhiteProblem

# Sizes are squared, and then wanted to 30 digits.
_MAX_DECADES = 120


def pose(analysis: Analysis, ball: WassersteinBall, caller: str) -> list[Problem]:
    """In row-major order."""
    require_ball(ball, analysis.system.n_inputs)
    require_concrete(ball, caller)
    batch, m = ball.batch_shape, ball.n_inputs
    covariances = np.broadcast_to(to_host(ball.covariance), (*batch, m, m))
    radii = np.broadcast_to(to_host(ball.radius), batch)
    means = None if ball.mean is None else np.broadcast_to(to_host(ball.mean), (*batch, m))
    return [
        WhiteProblem(
            analysis,
            CovarianceSet(covariances[index], float(radii[index])),
            None if means is None else means[index],
        )
        for index in np.ndindex(batch)
    ]


def pose_workable(analysis: Analysis, ball: WassersteinBall, caller: str) -> list[Problem]:
    """The same, refusing sizes beyond the range of float64."""
    problems = pose(analysis, ball, caller)
    _, B, C = analysis.enclosed.rounded()
    gain = _decades(B) + _decades(C)
    for one in problems:
        nominal, radius = one.covariances
        mean = 0 if one.mean is None else one.mean
        spread = max(_decades(nominal) / 2, _decades(radius), _decades(mean))
        sizes = {"system's gain": gain, "input": spread, "output": gain + spread}
        for name, decades in sizes.items():
            if _MAX_DECADES < abs(decades) < math.inf:
                raise InputError(
                    f"the {name} is of size 1e{decades:.0f}, too extreme to square in float64. "
                    "Rescale the inputs and outputs so that the numbers are nearer 1."
                )
    return problems


def require_some(problems: list[Problem], batch: tuple[int, ...]) -> None:
    if not problems:
        raise InputError(f"the batch of balls is empty (shape {batch}); give at least one ball.")


def _decades(values: np.ndarray | float) -> float:
    largest = np.abs(values).max()
    return math.log10(largest) if largest > 0 else -math.inf
