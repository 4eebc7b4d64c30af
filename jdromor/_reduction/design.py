"""The whole pipeline at one order: LMI stage, truncations, search, polish and certificates."""

import math
from typing import NamedTuple

import numpy as np

from jdromor._ambiguity.ball import HostBall
from jdromor._evaluation.lower_bound import lower_bounds
from jdromor._linalg.arrays import HostArray
from jdromor._reduction.exact import exact_model
from jdromor._reduction.finish import Contender, conclude, contender, refined_contender
from jdromor._reduction.job import FINAL_STEPS, FINAL_TOLERANCE, Job
from jdromor._reduction.lmi import LMIResult, lmi_stage
from jdromor._reduction.result import Reduction
from jdromor._reduction.runner import Runner, Task, run_together
from jdromor._reduction.sdp import Solver
from jdromor._reduction.search import search
from jdromor._reduction.truncation import truncate


class Baselines(NamedTuple):
    """The models that a result must not be worse than. The LMI model, if any, comes first."""

    ball: HostBall
    models: list[Contender]
    lmi: LMIResult | None

    def conclude(self, job: Job, refined: Contender, floors: HostArray | None = None) -> Reduction:
        truncations = self.models[-2].bound, self.models[-1].bound
        return conclude(
            job.analysis, self.ball, refined, self.models, self.lmi, truncations, floors
        )


def baselines(
    job: Job, balls: list[HostBall], order: int, solver: Solver | None
) -> list[Baselines]:
    """Without a solver, the LMI stage is left out."""
    analysis = job.analysis
    job.report("balanced truncation")
    identity = np.eye(len(balls[0].covariance))
    plain = contender(analysis, balls[0], "plain truncation", truncate(analysis, order, identity))
    weighted: dict[bytes, Contender] = {}
    found = []
    for ball in balls:
        key = ball.covariance.tobytes()
        if key not in weighted:
            model = truncate(analysis, order, ball.covariance)
            weighted[key] = contender(analysis, ball, "nominal truncation", model)
        models = [one._replace(bound=one.error.bound(ball)) for one in (weighted[key], plain)]
        lmi = None
        if solver is not None:
            job.report("solving the LMI")
            lmi, error = lmi_stage(analysis, ball, order, solver)
            models.insert(0, Contender("LMI", lmi.model, error, error.bound(ball)))
        found.append(Baselines(ball, models, lmi))
    return found


def searched(
    job: Job,
    known: list[Baselines],
    order: int,
    effort: int,
    capacity: int | None = None,
) -> list[Contender]:
    """The best model found for each ball. Searches with one `capacity` share compiled programs."""
    balls = [one.ball for one in known]
    capacity, batched = capacity or order, len(balls) > 1
    job.report(f"searching for the best model of order {order}")
    space = job.space.surrogate(balls, capacity)
    searches = []
    for ball, models, _ in known:
        usable = [one for one in models if math.isfinite(one.bound)]
        pairs = {one.start: job.pair_of(one.model, ball, space) for one in usable}
        searches.append(search(job.finder(space), ball, order, pairs, effort))
    winners = run_together(Runner(space, capacity, batched=batched), searches)

    job.report(f"polishing the model of order {order}")
    tasks = [
        Task(winner.outcome.pair, ball, FINAL_STEPS, FINAL_TOLERANCE)
        for winner, ball in zip(winners, balls, strict=True)
    ]
    outcomes = Runner(job.space, capacity, batched=batched)(tasks)
    job.report("certifying")
    found = []
    for ball, winner, outcome in zip(balls, winners, outcomes, strict=True):
        # The search ran on a truncation of the system, and missed a nearly constant error.
        earlier = winner.history[:-1] + (outcome.history[0] - winner.history[-1])
        outcome = outcome._replace(history=np.r_[earlier, outcome.history])
        found.append(refined_contender(job.analysis, ball, winner.start, outcome))
    return found


def design(
    job: Job, balls: list[HostBall], order: int, effort: int, solver: Solver
) -> list[Reduction]:
    floors = [job.ahead(lower_bounds, job.analysis, ball, order) for ball in balls]
    known = baselines(job, balls, order, solver)
    found = searched(job, known, order, effort)
    job.report("bounding every other model")
    return [
        one.conclude(job, best, floor())
        for one, best, floor in zip(known, found, floors, strict=True)
    ]


def exact_designs(job: Job) -> list[Reduction]:
    exact = contender(job.analysis, job.balls[0], "exact", exact_model(job.analysis))
    results = []
    for ball in job.balls:
        one = exact._replace(bound=exact.error.bound(ball))
        lmi = LMIResult(one.model, one.bound, ball.beta)
        results.append(conclude(job.analysis, ball, one, [], lmi, (one.bound, one.bound)))
    return results
