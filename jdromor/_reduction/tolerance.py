"""The smallest order that meets a tolerance."""

import numpy as np

from jdromor._ambiguity.ball import HostBall
from jdromor._ambiguity.secular import maximise_on_host
from jdromor._errors import InputError, notify
from jdromor._evaluation.lower_bound import lower_bounds
from jdromor._evaluation.output import worst_output
from jdromor._linalg.arrays import round_up
from jdromor._reduction.design import baselines, exact_designs, searched
from jdromor._reduction.exact import is_exact
from jdromor._reduction.finish import Contender
from jdromor._reduction.job import Job
from jdromor._reduction.result import Reduction
from jdromor._reduction.sdp import Solver
from jdromor._rounding import percent


def design_to_tolerance(job: Job, tolerance: float, effort: int, solver: Solver) -> list[Reduction]:
    """Gallop upwards from the first order that the lower bound allows, then bisect."""
    analysis, balls = job.analysis, job.balls
    budgets = [tolerance**2 * worst_output(analysis, ball) for ball in balls]
    _note_a_dominant_mean(job, tolerance)
    job.report("ruling out orders with the lower bound")
    lowest = max(_first_possible(job, *pair) for pair in zip(balls, budgets, strict=True))
    failed, passed = lowest - 1, analysis.minimal_order
    best: list[Contender] = []
    stride, capacity = max(1, lowest // 8), 0
    while passed - failed > 1:
        order = (failed + passed) // 2 if best else min(failed + stride, passed - 1)
        if order > capacity:
            capacity = min(round_up(order + order // 4, 4), analysis.minimal_order - 1)
        known = baselines(job, balls, order, None)
        found = searched(job, known, order, effort, capacity)
        if all(one.bound <= budget for one, budget in zip(found, budgets, strict=True)):
            passed, best = order, found
        else:
            failed, stride = order, 2 * stride

    if not best:
        results = exact_designs(job)
        if (reached := max(one.relative_error for one in results)) > tolerance:
            raise InputError(
                f"tolerance is {tolerance:g}, but float64 cannot certify less than {reached:.1e} "
                "for this system. Ask for a larger tolerance."
            )
        is_exact(analysis, passed)
        return results
    # The LMI is the slowest start, so it is solved only at the order that was chosen.
    known = baselines(job, balls, passed, solver)
    from_lmi = searched(job, known, passed, 0, capacity)
    return [
        one.conclude(job, rival if rival.bound < winner.bound else winner)
        for one, winner, rival in zip(known, best, from_lmi, strict=True)
    ]


def _note_a_dominant_mean(job: Job, tolerance: float) -> None:
    for ball in job.balls:
        total, moving = (
            worst_output(job.analysis, one) for one in (ball, ball._replace(mean=None))
        )
        if total > 4 * moving > 0:
            notify(
                "the input's mean causes most of the output, so the tolerance allows an error of "
                f"{percent(tolerance * (total / moving) ** 0.5)} of the part that fluctuates. If "
                "the model describes deviations from an operating point, drop the mean (--mean 0)."
            )
            return


def _first_possible(job: Job, ball: HostBall, budget: float) -> int:
    # The states are sorted and output normal, so the tail of B suggests where to aim the bound.
    B = job.analysis.core.B
    worst = maximise_on_host(B.T @ B, ball.covariance, ball.radius).covariance
    tails = np.cumsum(np.sum(B @ worst * B, axis=1)[::-1])
    guess = int(np.clip(np.sum(tails > budget), 1, max(1, job.analysis.minimal_order - 1)))
    return max(1, int(np.sum(lower_bounds(job.analysis, ball, guess) > budget)))
