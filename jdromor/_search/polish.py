"""From a minimum of a rough objective, or any other start, to a minimum for the whole system."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from jdromor._linalg import doubling
from jdromor._linalg.arrays import psd_factor
from jdromor._linalg.normal_form import principal_directions
from jdromor._search.multistart import Candidate, Multistart, Task
from jdromor._search.projection import projected
from jdromor._search.space import SearchSpace
from jdromor._solver.gramian import GramianObjective

# A minimum is reached when a new projection can gain no more than this share.
_REACHED, _MAX_PROJECTIONS = 1e-8, 10
# A state is idle if the output that it carries is below this share of the error.
_IDLE = 1e-8
# A worst case may end this far below its limit, after at most so many solves.
_LIMIT_GAP, _MAX_LIMIT_ROUNDS = 2e-4, 10
# With the logarithm of its limit this much lower, an objective minimises the worst case alone.
_LOWEST_LIMIT = 2.0


def polish(
    spaces: Sequence[SearchSpace],
    starts: Sequence[Candidate],
    solve: Multistart,
    max_steps: int = 1000,
) -> list[Candidate]:
    """Return the minimum that each start leads to, in the space beside it."""
    tasks = [
        Task(space.objective(rough=False), start, max_steps)
        for space, start in zip(spaces, starts, strict=True)
    ]
    if len(tasks) > 1 and solve.lanes * jax.device_count() > 1:  # lanes must share their system
        ends = solve(tasks, spread=jax.device_count() > 1)
    else:
        ends = solve.workers.map(lambda i: _solve(spaces[i], tasks[i], solve), range(len(tasks)))
    revived = (_without_idle_states(*one, solve) for one in zip(spaces, tasks, ends, strict=True))
    return list(map(_with_corrected_history, starts, revived))


def polish_within(
    space: SearchSpace, start: Candidate, solve: Multistart, limit: float
) -> Candidate | None:
    """Return the model of least nominal error near `start` whose worst case is within the limit.

    The objective's penalty lets the worst case pass the limit that it is given. So that one is
    adjusted, by the secant method, until the true one is met. None if it cannot be.
    """
    given = aim = math.log(limit) - _LIMIT_GAP / 2
    best, found, previous, too_low, too_high = None, start, None, aim - _LOWEST_LIMIT, math.inf
    for _ in range(_MAX_LIMIT_ROUNDS):
        objective = space.objective(rough=False, limit=math.exp(given))
        trial = _solve(space, Task(objective, found), solve)
        reached, slope = math.log(trial.error + 1e-300), 1.0
        if reached <= math.log(limit):
            best, found, too_low = trial, trial, given
            if reached <= given or reached >= aim - _LIMIT_GAP / 2:
                break
        else:
            too_high = given
        if previous is not None:
            slope = float(np.clip((reached - previous[1]) / (given - previous[0]), 0.05, 1))
        previous, given = (given, reached), given + (aim - reached) / slope
        if not too_low < given < too_high:
            given = (too_low + too_high) / 2
    return best and _with_corrected_history(start, best)


def _solve(space: SearchSpace, task: Task, solve: Multistart) -> Candidate:
    """Solve on the whole system, if possible through projections that match it near the model.

    They have the size of the rough objective's system, which spares a second compiled program.
    """
    found, reached = task.candidate, np.inf
    for _ in range(_MAX_PROJECTIONS):
        if (local := _projected_objective(space, task._replace(candidate=found))) is None:
            break
        (trial,) = solve([task._replace(objective=local, candidate=found)])
        if not trial.first_cost < reached:
            break
        if trial.converged and trial.first_cost - trial.cost <= _REACHED:
            return trial
        found, reached = trial, trial.first_cost
    return solve([task])[0]


def _projected_objective(space: SearchSpace, task: Task) -> GramianObjective | None:
    """Project the system on the spans of its two cross Gramians with the model.

    The error and its gradient depend on the system only through those, and through a constant. The
    rest of the basis holds the system's main directions, which give the curvature.
    """
    objective, full, fit = task.objective, space.certifier.full, task.candidate.fit
    if fit is None or not isinstance(objective, GramianObjective):
        return None
    size, model = len(space.finder().proxy.system.A), fit.model
    if not 2 * len(model.A) < size < len(full.core.A):
        return None
    core = full.tabulated_core
    X = doubling.cross_controllability(core.tables, model.A, model.B @ fit.covariance)
    spans = np.hstack([core.cross_gramian(model.A, model.C), X, space.directions()[0]])
    system = projected(full, np.linalg.qr(spans[:, :size])[0])
    missing = core.error_matrix(model) - system.error_matrix(model)
    return dataclasses.replace(objective, system=system, missing=missing)


def _without_idle_states(
    space: SearchSpace, task: Task, found: Candidate, solve: Multistart
) -> Candidate:
    """Try useful modes in place of states that explain nothing.

    Such a state has no gradient, although the model is at no minimum.
    """
    assert found.fit is not None
    B = found.fit.model.B @ psd_factor(space.covariances.typical)
    axes, values = principal_directions(found.pair.A, B)
    useful = axes[:, values**2 >= _IDLE * found.fit.error]
    if not found.converged or useful.shape[1] == found.pair.order:
        return found
    pair = space.grown(found.pair.restricted(useful), found.pair.order)
    left = task.max_steps - len(found.history) + max(len(task.candidate.history), 1)
    (trial,) = solve([task._replace(candidate=found._replace(pair=pair, fit=None), max_steps=left)])
    if trial.cost < found.cost - task.tolerance:
        return trial
    return found._replace(converged=trial.converged and useful.size > 0)


def _with_corrected_history(start: Candidate, end: Candidate) -> Candidate:
    """Add to the search's history the nearly constant error that its truncated system missed."""
    history, searched = end.history.copy(), len(start.history) - 1
    if searched > 0:
        history[:searched] += history[searched] - start.history[-1]
    return end._replace(history=history)
