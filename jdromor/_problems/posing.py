"""From a user's batch of balls to one problem for each, of the right kind."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from jax import Array

from jdromor._ambiguity.ball import WassersteinBall, is_white, require_ball
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._errors import InputError, notify
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.prepared import require_concrete
from jdromor._evaluation.subject import Subject
from jdromor._linalg.arrays import HostArray, to_host
from jdromor._problems.coloured import ColouredProblem, Shaping
from jdromor._problems.correlated import CorrelatedProblem
from jdromor._problems.matched import MatchedProblem
from jdromor._problems.problem import Demands, Problem
from jdromor._problems.white import WhiteProblem
from jdromor._proof.stability import UnboundedError

# Sizes are squared, and then wanted to 30 digits.
_MAX_DECADES = 120
# A remainder of this share of the RMS error leaves a bound within 0.4% of the worst case.
_NEGLIGIBLE, _NOTICEABLE = 1e-3, 2.5e-3
_MAX_SHARPENINGS = 5


def pose(
    analysis: Analysis, ball: WassersteinBall, caller: str, demands: Demands | None = None
) -> list[Problem]:
    """In row-major order."""
    require_ball(ball, analysis.system)
    require_concrete(ball, caller)
    batch, demands = ball.batch_shape, demands or Demands()

    def each(array: Array, axes: int) -> HostArray:
        return np.broadcast_to(to_host(array), (*batch, *array.shape[array.ndim - axes :]))

    covariances, radii = each(ball.covariance, 2), each(ball.radius, 0)
    means = None if ball.mean is None else each(ball.mean, 1)
    kind = _kind(analysis, ball, demands)
    return [
        kind(
            analysis,
            CovarianceSet(covariances[i], float(radii[i])),
            None if means is None else means[i],
            demands,
        )
        for i in np.ndindex(batch)
    ]


def _kind(analysis: Analysis, ball: WassersteinBall, demands: Demands) -> Callable[..., Problem]:
    if is_white(ball):
        return MatchedProblem if demands.match_dc else WhiteProblem
    try:
        shaping = Shaping(analysis, ball.filter)
    except UnboundedError as obstacle:
        raise InputError(
            "the filter cannot be proved stable in float64. Move its poles away from the "
            "stability boundary, or give it as zeros and poles."
        ) from obstacle
    return partial(CorrelatedProblem if ball.correlated else ColouredProblem, shaping=shaping)


def pose_workable(
    analysis: Analysis, ball: WassersteinBall, caller: str, demands: Demands | None = None
) -> list[Problem]:
    """The same, refusing sizes beyond the range of float64."""
    problems = pose(analysis, ball, caller, demands)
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


def resolved(
    subject: Subject,
    posed: Callable[[Analysis], list[Problem]],
    error: Callable[[int, Problem], float],
    problems: list[Problem] | None = None,
) -> list[Problem]:
    """The problems, on a stand-in whose remainder is negligible beside the error of each."""
    problems = problems or posed(subject.analysis)
    for _ in range(_MAX_SHARPENINGS if subject.analysis.remainder else 0):
        roots = [math.sqrt(error(*pair)) for pair in enumerate(problems)]
        short = [
            (one, root)
            for one, root in zip(problems, roots, strict=True)
            if one.left_out > _NEGLIGIBLE * root
        ]
        if not short:
            break
        weights = [one.white.covariances.typical for one, _ in short]
        weight = np.mean([one / (np.trace(one) or 1) for one in weights], axis=0)
        # An error below the remainder says little, so go on by steps until it shows.
        factor = min(max(_NEGLIGIBLE * root / one.left_out / 2, 1e-4) for one, root in short)
        if not subject.sharpen(factor, weight, peak=any(one.needs_peak for one, _ in short)):
            break
        problems = posed(subject.analysis)
    return problems


def note_if_loose(problem: Problem, bound: float) -> None:
    """Says so, if the remainder could not be made small enough for a bound within 1%."""
    if problem.left_out > _NOTICEABLE * math.sqrt(bound):
        notify(
            "the bound is looser than usual, perhaps far more than 1% above the worst case, "
            "because rounding or a limit keeps the compression's remainder from shrinking. Use a "
            "lower order or a coarser mesh, or system.to_dense() if it fits."
        )


def require_some(problems: list[Problem], batch: tuple[int, ...]) -> None:
    if not problems:
        raise InputError(f"the batch of balls is empty (shape {batch}); give at least one ball.")


def _decades(values: np.ndarray | float) -> float:
    largest = np.abs(values).max()
    return math.log10(largest) if largest > 0 else -math.inf
