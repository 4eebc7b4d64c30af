"""The global search for one ball: race the starts, then the winner's neighbours."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jdromor._linalg.arrays import psd_factor
from jdromor._search.multistart import Candidate, Multistart, Task
from jdromor._search.neighbours import neighbours
from jdromor._search.space import SearchSpace
from jdromor._search.starts import Starts
from jdromor._solver.objective import Objective
from jdromor._solver.pairs import Pair

_EXCHANGE = " + pole exchange"


class Race(NamedTuple):
    """The search on one rough objective. Costs are logarithms, so their differences are relative.

    Attributes:
        effort: As in `reduce`.
        screening: The steps and the tolerance that every entry gets.
        finishing: Those that the most promising entries then get.
        tie: Costs this close belong to one minimum.
        hopeless: An entry that screening leaves this far above the best is not finished.
        unresolved: How far apart two descents to one minimum can end, in resolutions.
    """

    space: SearchSpace
    objective: Objective
    solve: Multistart
    effort: int
    screening: tuple[int, float] = (12, 1e-4)
    finishing: tuple[int, float] = (150, 1e-7)
    tie: float = 2e-5
    hopeless: float = math.log(5)
    unresolved: float = 20

    def run(
        self, order: int, given: dict[str, Pair], awaited: Callable[[], dict[str, Pair]] = dict
    ) -> list[Candidate]:
        """Return the distinct minima that were found, best first.

        `given` and `awaited` are the caller's starts. The awaited ones are still being computed, so
        they are screened last.
        """
        own = Starts(self.space, order, self.effort)
        early = given | own.informed()
        screened = self._screen(early | own.improved(early) | own.random())
        late = awaited()
        last = self._screen(late | own.improved(late))
        # A tie goes to the earlier entry, and so to a model as it was given.
        entries = last[: len(late)] + screened[: len(early)] + last[len(late) :]
        finalists = self._finish_best(entries + screened[len(early) :], 2 + self.effort)
        return self.ranked(finalists + [self._explore(one) for one in finalists[: self.effort]])

    def _screen(self, pairs: dict[str, Pair]) -> list[Candidate]:
        """Give each start a few steps of the solver."""
        entries = [Candidate(name, pair) for name, pair in pairs.items()]
        return self.solve([Task(self.objective, one, *self.screening) for one in entries])

    def _finish_best(
        self, screened: list[Candidate], places: int, to_beat: float = math.inf
    ) -> list[Candidate]:
        """Solve the most promising entries to the end, and return them best first."""
        ranked = self.ranked(screened)[:places]
        return self.finish(
            [one for one in ranked if one.cost <= min(ranked[0].cost, to_beat) + self.hopeless]
        )

    def finish(self, entries: list[Candidate]) -> list[Candidate]:
        """Solve every entry to the end, and return the distinct minima, best first."""
        return self.ranked(
            self.solve([Task(self.objective, one, *self.finishing) for one in entries])
        )

    def _explore(self, best: Candidate) -> Candidate:
        """Move to a better neighbour for as long as there is one."""
        per_round, queue = 8 * self.effort, None
        for _ in range(4 + 4 * self.effort):
            if queue is None:
                assert best.fit is not None
                weight = psd_factor(
                    np.array(best.fit.covariance + self.space.covariances.typical) / 2
                )
                queue = neighbours(self.space.finder(), best.pair, weight, self.effort)[
                    : 2 * per_round
                ]
            if not queue:
                break
            name = best.start.removesuffix(_EXCHANGE) + _EXCHANGE
            entries = [Candidate(name, pair, best.history) for pair in queue[:per_round]]
            queue = queue[per_round:]
            goal = best.cost + self.hopeless
            screened = self.solve(
                [Task(self.objective, one, *self.screening, goal) for one in entries]
            )
            # Those at the same cost have found the minimum that we are trying to leave.
            fresh = [one for one in screened if not abs(one.cost - best.cost) < 10 * self.tie]
            rivals = self._finish_best(fresh, 1 + self.effort, best.cost)
            if rivals and rivals[0].cost < best.cost - self.tie:
                # A gain that the objective cannot resolve leads to the same neighbours.
                if rivals[0].cost < best.cost - self.unresolved * (self.objective.resolution or 0):
                    queue = None
                best = rivals[0]
        return best

    def ranked(self, candidates: list[Candidate]) -> list[Candidate]:
        """Return one candidate for each distinct minimum, best first."""
        distinct: list[Candidate] = []
        for one in candidates:
            if not any(abs(one.cost - other.cost) < self.tie for other in distinct):
                distinct.append(one)
        return sorted(distinct, key=lambda one: one.cost)
