"""The balls of a design problem, checked against the system and the range of float64."""

import math

import numpy as np

from jdromor._ambiguity.ball import HostBall, WassersteinBall, host_balls, require_ball
from jdromor._errors import InputError
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.prepared import require_concrete

# Sizes are squared, and then wanted to 30 digits.
_MAX_DECADES = 120


def workable_balls(analysis: Analysis, ball: WassersteinBall, caller: str) -> list[HostBall]:
    require_ball(ball, analysis.given.B.shape[1])
    require_concrete(ball, caller)
    _, B, C = analysis.realization.rounded()
    gain = _decades(B) + _decades(C)
    balls = host_balls(ball)
    for one in balls:
        mean = 0 if one.mean is None else one.mean
        spread = max(_decades(one.covariance) / 2, _decades(one.radius), _decades(mean))
        sizes = {"system's gain": gain, "input": spread, "output": gain + spread}
        for name, decades in sizes.items():
            if _MAX_DECADES < abs(decades) < math.inf:
                raise InputError(
                    f"the {name} is of size 1e{decades:.0f}, too extreme to square in float64. "
                    "Rescale the inputs and outputs so that the numbers are nearer 1."
                )
    return balls


def _decades(values: np.ndarray | float) -> float:
    largest = np.abs(values).max()
    return math.log10(largest) if largest > 0 else -math.inf
