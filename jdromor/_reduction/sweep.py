"""Designs along a path of balls, each warm-started from its neighbour."""

from typing import Any

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._errors import InputError
from jdromor._reduction.design import baselines, exact_designs, searched
from jdromor._reduction.exact import is_exact
from jdromor._reduction.finish import Contender, join, refined_contender
from jdromor._reduction.job import FINAL_STEPS, FINAL_TOLERANCE, Job, Progress
from jdromor._reduction.result import Reduction
from jdromor._reduction.runner import Runner, Task

# A warm start replaces a model only for more than rounding, so that its step count stays its own.
_WORTHWHILE = 1 - 1e-6


def sweep(
    system: Any,
    ball: WassersteinBall,
    order: int,
    *,
    effort: int = 1,
    progress: Progress | None = None,
) -> Reduction:
    """One certified model for each ball of a one-dimensional batch, such as a range of radii.

    The two ends get the global search of `reduce`. Every other model is refined from its
    neighbours, which is much faster. The LMI stage is not run, so `.lmi` is None.
    """
    effort = _checks.whole_number("effort", effort, 0)
    job = Job("sweep", system, ball, progress)
    order = _checks.order_within(order, job.states)
    if len(job.batch) != 1:
        raise InputError(
            f"the ball has batch shape {job.batch}, but a sweep needs one batch axis, as in "
            "WassersteinBall(Q, np.linspace(0, 1, 11)). For one ball use reduce."
        )
    with job.sharing_cores():
        if is_exact(job.analysis, order):
            return join(exact_designs(job), job.batch)
        balls, last = job.balls, len(job.balls) - 1
        known = baselines(job, balls, order, None)
        runner = Runner(job.space, order, batched=False)

        def from_scratch(index: int) -> Contender:
            return searched(job, [known[index]], order, effort)[0]

        def from_neighbour(index: int, neighbour: Contender) -> Contender:
            job.report(f"refining for ball {index + 1} of {last + 1}")
            pair = job.pair_of(neighbour.model, balls[index], job.space)
            (outcome,) = runner([Task(pair, balls[index], FINAL_STEPS, FINAL_TOLERANCE)])
            return refined_contender(job.analysis, balls[index], "neighbour", outcome)

        found = [from_scratch(0)]
        for index in range(1, last + 1):
            found.append(from_neighbour(index, found[-1]))
        # The best basin can change along the way, so come back for as long as that helps.
        for index in range(last, -1, -1):
            rival = from_scratch(last) if index == last else from_neighbour(index, found[index + 1])
            if not rival.bound < _WORTHWHILE * found[index].bound:
                break
            found[index] = rival
        results = [one.conclude(job, best) for one, best in zip(known, found, strict=True)]
    return join(results, job.batch)
