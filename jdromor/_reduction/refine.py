"""Gradient refinement of a given model."""

import math
from typing import Any

import numpy as np

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._errors import InputError
from jdromor._evaluation.analysis import known_matrices
from jdromor._evaluation.certificate import FiniteError, prove_error
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.prepared import require_concrete, system_of
from jdromor._reduction.exact import exact_model, is_exact
from jdromor._reduction.finish import Contender, conclude, contender, join, refined_contender
from jdromor._reduction.job import FINAL_STEPS, FINAL_TOLERANCE, Job, Progress
from jdromor._reduction.result import Reduction
from jdromor._reduction.runner import Runner, Task
from jdromor._systems.stability import poles_of, require_stable
from jdromor._systems.state_space import StateSpace

_START = "given model"


def refine(
    system: Any,
    model: Any,
    ball: WassersteinBall,
    *,
    optimizer: Any = None,
    max_steps: int = FINAL_STEPS,
    progress: Progress | None = None,
) -> Reduction:
    """Improve a stable model by gradient descent on its exact worst case, and certify the result.

    The search is local, and the result is never worse than `model`. Batch axes of the model and
    the ball broadcast. `optimizer` is any optax optimiser, by default L-BFGS; it sees the
    logarithm of the error in variables scaled to unit curvature, so 0.01 to 0.1 is a good
    learning rate.
    """
    model = matching_model(system_of(system), model)
    require_concrete(model, "refine")
    max_steps = _checks.whole_number("max_steps", max_steps, 0)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer is {optimizer!r}; pass one such as optax.adam(0.05).")
    job = Job("refine", system, ball, progress)
    order = _checks.order_within(model.order, job.states)
    batch = _checks.batch_shape(model=model.batch_shape, ball=job.batch)
    with job.sharing_cores():
        models = [model[index] if index else model for index in np.ndindex(model.batch_shape)]
        starts = [_checked_start(job, one) for one in models]
        pairs = [
            (starts[i], job.balls[j]) for i, j in _checks.pairings(model.batch_shape, job.batch)
        ]
        if is_exact(job.analysis, order):
            exact = exact_model(job.analysis)
            results = [
                conclude(job.analysis, one, contender(job.analysis, one, "exact", exact), [])
                for _, one in pairs
            ]
            return join(results, batch)

        job.report("refining")
        runner = Runner(job.space, order, batched=len(pairs) > 1, optimizer=optimizer)
        tasks = [
            Task(job.pair_of(start.model, one, job.space), one, max_steps, FINAL_TOLERANCE)
            for start, one in pairs
        ]
        results = []
        for (start, one), outcome in zip(pairs, runner(tasks), strict=True):
            job.report("certifying")
            refined = refined_contender(job.analysis, one, _START, outcome)
            given = start._replace(bound=start.error.bound(one))
            results.append(conclude(job.analysis, one, refined, [given]))
    return join(results, batch)


def _checked_start(job: Job, model: StateSpace) -> Contender:
    known = known_matrices(model)
    assert known is not None
    require_stable("the model", poles_of(known[0].A, continuous=model.dt == 0))
    if model.dt == 0:  # any other D has infinite error
        model = StateSpace(*known[0], job.analysis.D, dt=0)
    error = prove_error(job.analysis, model)
    if not isinstance(error, FiniteError):
        raise InputError(
            "the model is too close to instability to be proved stable in float64. Start from "
            "another, such as balanced_truncation(system, order)."
        )
    return Contender(_START, model, error, math.inf)
