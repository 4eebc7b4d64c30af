"""The method for one order: race the starts, polish the winner, and certify it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jdromor._certify.certifier import Certificate
from jdromor._certify.request import Request
from jdromor._reduction.baselines import Baselines
from jdromor._search.multistart import Candidate, Multistart, Task
from jdromor._search.polish import polish
from jdromor._search.race import Race
from jdromor._search.space import SearchSpace, search_spaces
from jdromor._solver.pairs import Pair
from jdromor._systems.matrices import host_matrices
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace
from jdromor._threads import Workers

# In a larger batch, only some balls get the whole search. The others start from their minima.
_SMALL_BATCH = 4
# A ball's second minimum is offered to its neighbours if its cost is within this of the best.
_RUNNER_UP = 0.3


class Design(NamedTuple):
    """The best model for one ball: as the solver left it, and certified."""

    minimum: Candidate
    certificate: Certificate


class Designer:
    """Designs models of up to `capacity` states for the balls of one call."""

    def __init__(self, request: Request, workers: Workers, capacity: int, effort: int) -> None:
        self.report, self.workers, self.effort = request.report, workers, effort
        self.spaces = search_spaces(request.certifiers, capacity)
        self.solve = Multistart(capacity, workers)
        objective, outputs = self.spaces[0].objective(rough=True), request.given.n_outputs
        # A solve of no steps compiles the program, while the starts are being made.
        nothing = Candidate("", Pair(np.zeros((1, 1)), np.eye(outputs, 1)))
        workers.start(self.solve, [Task(objective, nothing, max_steps=0)])

    def design(
        self, order: int, known: Sequence[Baselines], effort: int | None = None
    ) -> list[Design]:
        """Return the best model of this order for each ball."""
        self.report(f"searching for the best model of order {order}")
        winners = self._search_batch(order, known, effort)
        self.report(f"polishing the model of order {order}")
        minima = polish(self.spaces, winners, self.solve)
        self.report("certifying")
        return self.workers.map(
            lambda i: Design(minima[i], self.spaces[i].certify(minima[i])), range(len(minima))
        )

    def search(
        self,
        space: SearchSpace,
        order: int,
        known: Baselines,
        effort: int | None = None,
        limit: float = math.inf,
    ) -> list[Candidate]:
        """Return the minima that the global search finds for one ball, best first."""

        def pairs_of(models: dict[str, StateSpace]) -> dict[str, Pair]:
            return {name: space.pair_of(one, order) for name, one in models.items() if _stable(one)}

        starts = pairs_of(known.models)
        for name, model in space.certifier.further_starts(order).items():
            if poles_of(model.A, continuous=False).stable:
                starts[name] = space.pair_of(model)
        effort = self.effort if effort is None else effort
        race = Race(space, space.objective(rough=True, limit=limit), self.solve, effort)
        return race.run(order, starts, lambda: pairs_of(known.awaited()))

    def _search_batch(
        self, order: int, known: Sequence[Baselines], effort: int | None
    ) -> list[Candidate]:
        """Similar balls have the same basins, so a few that are far apart search for all."""
        distances = self._distances_from_leaders()
        minima = {i: self.search(self.spaces[i], order, known[i], effort) for i in distances}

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


def _stable(model: StateSpace) -> bool:
    return poles_of(host_matrices(model)[0].A, continuous=model.dt == 0).stable
