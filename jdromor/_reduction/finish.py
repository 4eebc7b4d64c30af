"""From the models that were found to a `Reduction`: certify each, and report on the best."""

from typing import NamedTuple

import equinox as eqx
import numpy as np

from jdromor._ambiguity.ball import HostBall, WassersteinBall
from jdromor._errors import InputError
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.certificate import ProvenError, prove_error
from jdromor._evaluation.lower_bound import lower_bounds
from jdromor._evaluation.output import relative_rms
from jdromor._linalg.arrays import HostArray, psd_factor, to_device
from jdromor._linalg.normal_form import principal_directions, project
from jdromor._reduction.batches import stack
from jdromor._reduction.lmi import LMIResult
from jdromor._reduction.result import Reduction, with_starts
from jdromor._reduction.runner import Outcome
from jdromor._reduction.truncation import to_balanced_scale
from jdromor._systems.state_space import StateSpace


class Contender(NamedTuple):
    start: str
    model: StateSpace
    error: ProvenError
    bound: float
    history: HostArray = np.zeros(0)
    steps: int = 0
    converged: bool = True


def contender(analysis: Analysis, ball: HostBall, start: str, model: StateSpace) -> Contender:
    error = prove_error(analysis, model)
    return Contender(start, model, error, error.bound(ball))


def refined_contender(analysis: Analysis, ball: HostBall, start: str, found: Outcome) -> Contender:
    """The outcome of a refinement, in balanced coordinates."""
    directions, values = principal_directions(
        found.model.A, found.model.B @ psd_factor(ball.typical)
    )
    model = analysis.model_from(to_balanced_scale(project(found.model, directions), values))
    return contender(analysis, ball, start, model)._replace(
        history=found.history, steps=found.steps, converged=found.converged
    )


def conclude(
    analysis: Analysis,
    ball: HostBall,
    refined: Contender,
    starts: list[Contender],
    lmi: LMIResult | None = None,
    truncations: tuple[float, float] | tuple[None, None] = (None, None),
    floors: HostArray | None = None,
) -> Reduction:
    """The refined model, unless one of the `starts` has a better certificate.

    `floors` is the result of `lower_bounds`, if that is already known.
    """
    best = min([refined, *starts], key=lambda one: one.bound)
    if not np.isfinite(best.bound):
        raise InputError(
            "no model could be certified in float64. Rescale the inputs and outputs so that the "
            "numbers are nearer 1, or try a lower order."
        )
    if floors is None:
        floors = lower_bounds(analysis, ball, best.model.order)
    first = [one.bound for one in starts[:1] if np.isfinite(one.bound)]
    trail = np.maximum(np.r_[first, refined.history[1:], best.bound], best.bound)
    return Reduction(
        model=best.model,
        bound=best.bound,
        worst_covariance=to_device(best.error.worst_covariance(ball)),
        nominal_error=best.error.nominal(ball),
        lower_bound=float(floors[best.model.order]),
        relative_error=relative_rms(analysis, ball, best.bound),
        lmi=lmi,
        truncation_bound=truncations[0],
        plain_truncation_bound=truncations[1],
        history=np.fmin.accumulate(trail),
        steps=refined.steps,
        converged=refined.converged,
        ball=WassersteinBall(ball.covariance, ball.radius, mean=ball.mean),
        _starts=(best.start,),
    )


def join(results: list[Reduction], batch: tuple[int, ...]) -> Reduction:
    """One result with batch axes."""
    longest = max((len(one.history) for one in results), default=0)

    def aligned(one: Reduction) -> Reduction:
        history = np.pad(one.history, (0, longest - len(one.history)), mode="edge")
        return with_starts(eqx.tree_at(lambda result: result.history, one, history), [])

    joined = stack([aligned(one) for one in results], batch)
    return with_starts(joined, [one.start for one in results])
