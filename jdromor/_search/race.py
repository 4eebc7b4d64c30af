"""The global search for one ball: race the starts, then the winner's neighbours."""

import math
from collections.abc import Callable, Generator
from typing import TypeAlias

import numpy as np

from jdromor._linalg.arrays import psd_factor
from jdromor._refinement.objective import Candidate, Objective
from jdromor._refinement.pairs import Pair
from jdromor._refinement.scheduler import Search, Task
from jdromor._search.modes import ModeFinder
from jdromor._search.neighbours import neighbours
from jdromor._search.starts import Starts

# Steps, and the relative gain per step that counts as none.
_SCREENING, _FINISHING = (12, 1e-4), (150, 1e-7)
# Errors within this relative distance belong to one minimum.
_TIE = 2e-5
# In resolutions: how far apart two descents to one minimum can end.
_UNRESOLVED = 20
# After screening, an error this many times the best is not worth finishing.
_HOPELESS = math.log(5)
_EXCHANGE = " + pole exchange"

_Race: TypeAlias = Generator[list[Task], list[Candidate], list[Candidate]]


def search(
    objective: Objective,
    finder: ModeFinder,
    order: int,
    given: dict[str, Pair],
    awaited: Callable[[], dict[str, Pair]],
    effort: int,
) -> Search:
    """Refine the `given` models and starts of our own, then try the winners' neighbours.

    The `awaited` models are still being found, so they are screened last.
    """
    starts = Starts(finder, objective.covariances, order, effort)
    early = given | starts.informed()
    screened = yield _screening(objective, early | starts.improved(early) | starts.random())
    pairs = awaited()
    late = yield _screening(objective, pairs | starts.improved(pairs))
    first, second = late[: len(pairs)], late[len(pairs) :]
    # A tie goes to the earlier start, and to a model as it was given.
    entries = [*first, *screened[: len(early)], *second, *screened[len(early) :]]
    finalists = yield from _finish(objective, entries, 2 + effort)
    best = finalists[0]
    for finalist in finalists[:effort]:
        improved = yield from _explore(objective, finder, finalist, effort)
        if improved.cost < best.cost - _TIE:
            best = improved
    return best


def _explore(objective: Objective, finder: ModeFinder, best: Candidate, effort: int) -> Search:
    """Move to a better neighbour for as long as there is one."""
    per_round = 8 * effort
    queue = None
    for _ in range(4 + 4 * effort):
        if queue is None:
            assert best.fit is not None
            weight = psd_factor(np.array(best.fit.covariance + objective.covariances.typical) / 2)
            queue = neighbours(finder, best.pair, weight, effort)[: 2 * per_round]
        if not queue:
            break
        name = best.start.removesuffix(_EXCHANGE) + _EXCHANGE
        entries = [Candidate(name, pair, best.history) for pair in queue[:per_round]]
        queue = queue[per_round:]
        screened = yield [Task(objective, one, *_SCREENING) for one in entries]
        # Those at the same cost have found the minimum that we are trying to leave.
        fresh = [one for one in screened if not abs(one.cost - best.cost) < 10 * _TIE]
        rivals = yield from _finish(objective, fresh, 1 + effort, best.cost)
        if rivals and rivals[0].cost < best.cost - _TIE:
            # A gain that the objective cannot resolve has the same neighbours.
            if rivals[0].cost < best.cost - _UNRESOLVED * objective.resolution:
                queue = None
            best = rivals[0]
    return best


def _screening(objective: Objective, pairs: dict[str, Pair]) -> list[Task]:
    return [Task(objective, Candidate(name, pair), *_SCREENING) for name, pair in pairs.items()]


def _finish(
    objective: Objective, screened: list[Candidate], places: int, to_beat: float = math.inf
) -> _Race:
    """After a few steps from every entry, many from the most promising. Best first."""
    ranked = _ranked(screened)[:places]
    hopeful = [one for one in ranked if one.cost <= min(ranked[0].cost, to_beat) + _HOPELESS]
    finished = yield [Task(objective, one, *_FINISHING) for one in hopeful]
    return _ranked(finished)


def _ranked(candidates: list[Candidate]) -> list[Candidate]:
    """One candidate for each distinct minimum, best first. A tie goes to the earlier start."""
    distinct: list[Candidate] = []
    for one in candidates:
        if not any(abs(one.cost - other.cost) < _TIE for other in distinct):
            distinct.append(one)
    return sorted(distinct, key=lambda one: one.cost)
