"""The size of the full system's output, against which errors are judged."""

import math

import numpy as np

from jdromor._ambiguity.ball import HostBall
from jdromor._ambiguity.secular import maximise_on_host
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.prepared import steady_gain
from jdromor._systems import cayley


def worst_output(analysis: Analysis, ball: HostBall) -> float:
    """The largest mean squared output over the ball.

    In continuous time the white noise that D passes straight through is left out: it is infinite.
    """
    core, D = analysis.core, analysis.D
    M = core.B.T @ core.B + (D.T @ D if analysis.shift is None else 0)
    power = maximise_on_host(M, ball.covariance, ball.radius).value
    if ball.mean is not None:
        gain = cayley.gain_scale(analysis.shift) * steady_gain(core) + D
        power += float(np.sum((gain @ ball.mean) ** 2))
    return power


def relative_rms(analysis: Analysis, ball: HostBall, error: float) -> float:
    output = worst_output(analysis, ball)
    return math.sqrt(error / output) if output > 0 else 0.0
