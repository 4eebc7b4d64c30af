"""The method for one order: race the starts, polish the winner, and certify it."""

import math
from collections.abc import Sequence

import numpy as np

from jdromor._certify.certifier import Certificate
from jdromor._certify.request import Request
from jdromor._reduction.baselines import Baselines
from jdromor._search.multistart import Candidate, Multistart, Task
from jdromor._search.polish import polish, polish_within
from jdromor._search.race import Race
from jdromor._search.space import search_spaces
from jdromor._solver.pairs import Pair
from jdromor._systems.matrices import host_matrices
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace
from jdromor._threads import Workers

# In a larger batch, only some balls get the whole search. The others start from their minima.
_SMALL_BATCH = 4
# A ball's second minimum is offered to its neighbours if its cost is within this of the best.
_RUNNER_UP = 0.3


class Designer:
    """Designs models of up to `capacity` states for the balls of one call."""

    def __init__(
        self, request: Request, workers: Workers, capacity: int, effort: int, slack: float = 0.0
    ) -> None:
        self.report, self.workers, self.effort, self.slack = request.report, workers, effort, slack
        self.spaces = search_spaces(request.certifiers, capacity)
        self.solve = Multistart(capacity, workers)
        objective, outputs = self.spaces[0].objective(rough=True), request.given.n_outputs
        # A solve of no steps compiles the program, while the starts are being made.
        nothing = Candidate("", Pair(np.zeros((1, 1)), np.eye(outputs, 1)))
        workers.start(self.solve, [Task(objective, nothing, max_steps=0)])

    def design(
        self,
        order: int,
        known: Sequence[Baselines],
        ceilings: Sequence[float] | None = None,
        effort: int | None = None,
    ) -> list[Certificate]:
        """Return the best model for each ball. Slack never takes a bound above its ceiling."""
        self.report(f"searching for the best model of order {order}")
        winners = self._search_batch(order, known, self.effort if effort is None else effort)
        self.report(f"polishing the model of order {order}")
        polished = polish(self.spaces, winners, self.solve)
        self.report("certifying")
        best = self.workers.map(lambda i: self.spaces[i].certify(polished[i]), range(len(known)))
        for i, one in enumerate(best if self.slack else ()):
            limit = min((1 + self.slack) * one.bound, ceilings[i] if ceilings else math.inf)
            if one.bound < limit < math.inf:
                self.report("lowering the nominal error")
                best[i] = self._spend_slack(i, known[i], polished[i], one, limit)
        return best

    def search(
        self,
        index: int,
        order: int,
        known: Baselines,
        effort: int,
        limit: float = math.inf,
        further: dict[str, Pair] | None = None,
    ) -> list[Candidate]:
        """Return the minima that the global search finds for one ball, best first."""
        space = self.spaces[index]

        def pairs_of(models: dict[str, StateSpace]) -> dict[str, Pair]:
            return {name: space.pair_of(one, order) for name, one in models.items() if _stable(one)}

        starts = pairs_of(known.models) | (further or {})
        for name, model in space.certifier.further_starts(order).items():
            if poles_of(model.A, continuous=False).stable:
                starts[name] = space.pair_of(model)
        race = Race(space, space.objective(rough=True, limit=limit), self.solve, effort)
        return race.run(order, starts, lambda: pairs_of(known.awaited()))

    def _search_batch(self, order: int, known: Sequence[Baselines], effort: int) -> list[Candidate]:
        """Similar balls have the same basins, so a few that are far apart search for all."""
        distances = self._distances_from_leaders()
        minima = {i: self.search(i, order, known[i], effort) for i in distances}

        def winner(i: int) -> Candidate:
            if i in minima:
                return minima[i][0]
            nearest = sorted(distances, key=lambda leader: distances[leader][i])[:2]
            starts = [
                one._replace(start="neighbour", history=np.zeros(0))
                for leader in nearest
                for one in minima[leader][:2]
                if one.cost < minima[leader][0].cost + _RUNNER_UP
            ]
            objective = self.spaces[i].objective(rough=True)
            return Race(self.spaces[i], objective, self.solve, 0).finish(starts)[0]

        return self.workers.map(winner, range(len(known)))

    def _distances_from_leaders(self) -> dict[int, np.ndarray]:
        """Choose balls that are far apart, and return each one's distance from every ball."""
        count, features = len(self.spaces), []
        for certifier in (space.certifier for space in self.spaces):
            mean = np.zeros(1) if certifier.mean is None else certifier.mean
            parts = certifier.covariances.nominal, certifier.typical, np.outer(mean, mean)
            # A factor on the whole input leaves the best model as it is.
            flat = np.concatenate([part.ravel() for part in parts])
            features.append(np.sign(flat) * np.sqrt(np.abs(flat) / (np.abs(flat).max() or 1)))
        distances, leader = {}, 0
        for _ in range(min(count, max(_SMALL_BATCH, math.ceil(math.log2(count))))):
            distances[leader] = np.linalg.norm(np.array(features) - features[leader], axis=1)
            gaps = np.min(list(distances.values()), axis=0)
            gaps[list(distances)] = -1
            leader = int(np.argmax(gaps))
        return distances

    def _spend_slack(
        self, index: int, known: Baselines, minimum: Candidate, best: Certificate, limit: float
    ) -> Certificate:
        """Return the model of least nominal error whose bound is within the limit."""
        space, order = self.spaces[index], minimum.pair.order
        (rough,) = self.solve([Task(space.objective(rough=True), minimum, max_steps=0)])
        assert minimum.fit is not None
        assert rough.fit is not None
        # The solver's errors are a little below the bounds, and its rough ones lower still.
        allowed = limit - max(best.bound - float(minimum.fit.error), 0) * (1 + self.slack)
        rough_limit = allowed + float(rough.fit.error - minimum.fit.error)
        starts = self.search(
            index, order, known, self.effort, rough_limit, {best.start: minimum.pair}
        )
        for start in (*starts[:2], minimum):
            for margin in (1e-5, 1e-3, 1e-2):
                found = polish_within(space, start, self.solve, allowed * (1 - margin))
                if found is None or (certificate := space.certify(found)).bound <= limit:
                    break
                start, found = found, None
            if found is not None and certificate.nominal_error < best.nominal_error:
                best = certificate
        return best


def _stable(model: StateSpace) -> bool:
    return poles_of(host_matrices(model)[0].A, continuous=model.dt == 0).stable
