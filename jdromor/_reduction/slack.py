"""Gives up a share of the worst case for the least nominal error."""

import math

from jdromor._certify.certifier import Certificate
from jdromor._reduction.baselines import Baselines
from jdromor._reduction.design import Design, Designer
from jdromor._search.multistart import Candidate, Task
from jdromor._search.polish import polish_within
from jdromor._search.race import Race

# Shares of the radius whose designs are starts: the first, then one of the others, according to
# whether its worst case is within the limit.
_FIRST_SHARE, _SMALLER_SHARE, _LARGER_SHARE = 0.3, 0.06, 0.6
# How far below the limit the solver aims. The later ones are for a proof that is less tight.
_MARGINS = (1e-5, 1e-3, 1e-2)
# Penalised costs this close belong to one basin.
_SAME = 1e-3


def spend_slack(
    designer: Designer, index: int, known: Baselines, minimax: Design, slack: float, ceiling: float
) -> Certificate:
    """Return the model of least nominal error that is found for one ball, within a limit.

    Its bound is at most 1 + `slack` times that of `minimax`, and at most the ceiling.
    """
    (minimum, best), space, solve = minimax, designer.spaces[index], designer.solve
    limit = min((1 + slack) * best.bound, ceiling)
    if not best.bound < limit < math.inf or not space.certifier.covariances.radius:
        return best
    designer.report("lowering the nominal error")

    def rough_error(candidate: Candidate) -> float:
        return solve([Task(space.objective(rough=True), candidate, max_steps=0)])[0].error

    def design_for(share: float) -> Candidate:
        smaller = space.with_radius(share * space.certifier.covariances.radius)
        return designer.search(smaller, minimum.pair.order, known)[0]

    # The solver's errors are a little below the bounds, and its rough ones lower still.
    allowed = limit * min(minimum.error / best.bound, 1)
    rough_limit = allowed + rough_error(minimum) - minimum.error
    first = design_for(_FIRST_SHARE)
    second = design_for(_SMALLER_SHARE if rough_error(first) < rough_limit else _LARGER_SHARE)
    race = Race(space, space.objective(rough=True, limit=rough_limit), solve, 0)
    within = [one for one in (second, first) if rough_error(one) < rough_limit] + [minimum]
    # Each basin, by its penalised cost, with a start that is within the limit if there is one.
    basins = [(race.finish([one])[0].cost, one) for one in within]
    searched = designer.search(space, minimum.pair.order, known, limit=rough_limit)
    basins += [(one.cost, one) for one in searched]
    tried: list[float] = []
    for cost, start in basins:
        # A penalised cost is below that of any model in its basin that meets the limit.
        if math.exp(cost) > best.nominal_error or any(abs(cost - one) < _SAME for one in tried):
            continue
        tried.append(cost)
        for margin in _MARGINS:
            if (found := polish_within(space, start, solve, allowed * (1 - margin))) is None:
                break
            if (certificate := space.certify(found)).bound <= limit:
                best = min(best, certificate, key=lambda one: one.nominal_error)
                break
    return best
