"""The global search for one ball. It asks for refinements and is sent their outcomes."""

import itertools
import math
from collections.abc import Generator
from typing import NamedTuple, TypeAlias

import numpy as np

from jdromor._ambiguity.ball import HostBall
from jdromor._linalg.arrays import HostArray, psd_factor
from jdromor._linalg.normal_form import Triple
from jdromor._reduction import starts
from jdromor._reduction.modes import ModeFinder
from jdromor._reduction.pairs import Pair, empty_pair, output_normal
from jdromor._reduction.runner import Outcome, Task

_SCREENING_STEPS, _SCREENING_TOLERANCE = 12, 1e-4
_FINISHING_STEPS, _FINISHING_TOLERANCE = 150, 1e-7
# Errors within this relative distance belong to one minimum.
_TIE = 2e-5
_EXCHANGE = " + pole exchange"


class Candidate(NamedTuple):
    start: str
    outcome: Outcome
    history: HostArray  # of everything that led to it


Search: TypeAlias = Generator[list[Task], list[Outcome], Candidate]
_Race: TypeAlias = Generator[list[Task], list[Outcome], list[Candidate]]
_Entry: TypeAlias = tuple[str, Pair, HostArray]


def search(
    finder: ModeFinder, ball: HostBall, order: int, given: dict[str, Pair], effort: int
) -> Search:
    """Refine the `given` models and starts of our own, then try the winners' neighbours."""
    pairs = given | _further_starts(finder, ball, order, given, effort) if effort > 0 else given
    entries = [(name, pair, np.zeros(0)) for name, pair in pairs.items()]
    finalists = yield from _race(entries, ball, 2 + effort)
    best = finalists[0]
    for finalist in finalists[:effort]:
        improved = yield from _explore(finder, finalist, ball, effort)
        if improved.outcome.cost < best.outcome.cost - _TIE:
            best = improved
    return best


def _further_starts(
    finder: ModeFinder, ball: HostBall, order: int, given: dict[str, Pair], effort: int
) -> dict[str, Pair]:
    space = finder.space
    model, weight = starts.reweighted_truncation(space, ball, order)

    def pair_of(model: Triple) -> Pair:
        return finder.grown(output_normal(model.A, model.C), psd_factor(weight), order)

    nothing = empty_pair(len(model.C))
    pairs = {
        "truncation at the mean worst covariance": pair_of(model),
        "greedy modes": finder.grown(nothing, psd_factor(weight), order),
    }
    for name, pair in (given | pairs).items():
        pairs[f"{name} + fixed point"] = starts.fixed_point(space, pair, weight)
    random = np.random.default_rng(0)
    for index in range(4 * (effort - 1)):
        # Reweighting the states at random promotes modes that truncation would drop.
        A, B, C = space.system
        shaken = Triple(A, B * np.exp(1.5 * random.standard_normal((len(A), 1))), C)
        model = starts.truncated(shaken, psd_factor(weight), order)
        pairs[f"random start {index + 1}"] = pair_of(model)
    projections = starts.random_projections(space.system, psd_factor(weight), order, random)
    for index, model in enumerate(itertools.islice(projections, 2 * effort)):
        pairs[f"random projection {index + 1}"] = pair_of(model)
    return pairs


def _explore(finder: ModeFinder, best: Candidate, ball: HostBall, effort: int) -> Search:
    """Move to a better neighbour for as long as there is one."""
    per_round = 8 * effort
    queue = None
    for _ in range(4 + 4 * effort):
        if queue is None:
            weight = psd_factor((best.outcome.covariance + ball.typical) / 2)
            queue = starts.neighbours(finder, best.outcome.pair, weight, effort)[: 2 * per_round]
        if not queue:
            break
        name = best.start.removesuffix(_EXCHANGE) + _EXCHANGE
        entries = [(name, pair, best.history) for pair in queue[:per_round]]
        queue = queue[per_round:]
        rivals = yield from _race(entries, ball, 1 + effort, best.outcome.cost)
        if rivals and rivals[0].outcome.cost < best.outcome.cost - _TIE:
            best, queue = rivals[0], None
    return best


def _race(entries: list[_Entry], ball: HostBall, places: int, known: float = math.nan) -> _Race:
    """A few steps from every entry, then many from the most promising. Best first.

    Entries that arrive at the `known` cost have found the minimum we are trying to leave.
    """
    screened = yield from _refine(entries, ball, _SCREENING_STEPS, _SCREENING_TOLERANCE)
    fresh = [one for one in screened if not abs(one.outcome.cost - known) < 10 * _TIE]
    entries = [(one.start, one.outcome.pair, one.history) for one in _ranked(fresh)[:places]]
    finished = yield from _refine(entries, ball, _FINISHING_STEPS, _FINISHING_TOLERANCE)
    return _ranked(finished)


def _refine(entries: list[_Entry], ball: HostBall, steps: int, tolerance: float) -> _Race:
    outcomes = yield [Task(pair, ball, steps, tolerance) for _, pair, _ in entries]
    return [
        Candidate(name, outcome, np.concatenate([past[:-1], outcome.history]))
        for (name, _, past), outcome in zip(entries, outcomes, strict=True)
    ]


def _ranked(candidates: list[Candidate]) -> list[Candidate]:
    """One candidate for each distinct minimum, best first. A tie goes to the earlier start."""
    distinct: list[Candidate] = []
    for one in candidates:
        if not any(abs(one.outcome.cost - other.outcome.cost) < _TIE for other in distinct):
            distinct.append(one)
    return sorted(distinct, key=lambda one: one.outcome.cost)
