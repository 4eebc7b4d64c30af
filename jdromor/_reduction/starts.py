"""Models from which to refine: first guesses, and neighbours of the best model so far."""

import itertools
from collections.abc import Iterator

import numpy as np

from jdromor._ambiguity.ball import HostBall
from jdromor._ambiguity.secular import maximise_on_host
from jdromor._linalg import doubling
from jdromor._linalg.arrays import HostArray, psd_factor
from jdromor._linalg.normal_form import Triple, principal_directions, project
from jdromor._reduction.modes import ModeFinder
from jdromor._reduction.pairs import Pair, output_normal
from jdromor._reduction.workspace import Workspace

_REWEIGHTINGS = 3
_FIXED_POINT_STEPS = 10
# How to spend the states that a removal frees: 1 is a real mode, 2 an oscillatory one.
_REFILLS: dict[int, list[tuple[int, ...]]] = {
    1: [(1,)],
    2: [(2,), (1, 1)],
    3: [(2, 1)],
    4: [(2, 2)],
}


def truncated(system: Triple, weight: HostArray, order: int) -> Triple:
    """Balanced truncation of an output-normal system."""
    return project(system, principal_directions(system.A, system.B @ weight)[0][:, :order])


def reweighted_truncation(space: Workspace, ball: HostBall, order: int) -> tuple[Triple, HostArray]:
    """Truncation at the running mean of the worst covariances met, and that mean."""
    mean = ball.typical
    for count in range(1, _REWEIGHTINGS + 1):
        M = space.error_matrix(truncated(space.system, psd_factor(mean), order))
        worst = maximise_on_host(M, ball.covariance, ball.radius).covariance
        mean = mean + (worst - mean) / (count + 1)
    return truncated(space.system, psd_factor(mean), order), mean


def random_projections(
    system: Triple, weight: HostArray, order: int, random: np.random.Generator
) -> Iterator[Triple]:
    """Projections on the span of states drawn from the system's own steady state.

    Every other start inherits the symmetry of identical channels, which no descent can break.
    """
    spread = doubling.gramian_factor(system.A.T, (system.B @ weight).T).T
    while True:
        states = spread @ random.standard_normal((len(spread), order))
        yield project(system, np.linalg.qr(states)[0])


def fixed_point(space: Workspace, pair: Pair, covariance: HostArray) -> Pair:
    """The two-sided iteration for the H2 optimality conditions at a fixed covariance.

    A step that would be unstable is replaced by the orthogonal projection on the same subspace,
    which never is.
    """
    A, B, C = space.system
    model = space.best_model(pair)
    for _ in range(_FIXED_POINT_STEPS):
        drive = B @ covariance @ model.B.T
        X = doubling.sylvester_from_powers(space.tables.powers, model.A, drive, transpose=True)
        V, W = np.linalg.qr(X)[0], np.linalg.qr(space.cross_gramian(model.A, model.C))[0]
        model = project(space.system, V)
        if np.linalg.cond(W.T @ V) < 1e8:
            left = np.linalg.solve(W.T @ V, W.T)
            if np.abs(np.linalg.eigvals(dynamics := left @ A @ V)).max() < 1 - 1e-12:
                model = Triple(dynamics, left @ B, C @ V)
    found = output_normal(model.A, model.C)
    return found if found.order == pair.order else pair


def neighbours(finder: ModeFinder, pair: Pair, weight: HostArray, breadth: int) -> list[Pair]:
    """Pairs of the same order in other basins, the most promising first."""
    exchanged = sorted(_exchanges(finder, pair, weight, breadth), key=lambda move: move[1])
    # Two exchanges for each descent from a higher order.
    ranked = [(rank / 2, move[0]) for rank, move in enumerate(exchanged)]
    ranked += enumerate(_from_higher_order(finder, pair, weight, breadth))
    return [one for _, one in sorted(ranked, key=lambda move: move[0]) if one.order == pair.order]


def _exchanges(
    finder: ModeFinder, pair: Pair, weight: HostArray, breadth: int
) -> Iterator[tuple[Pair, float]]:
    """Swap cheap modes for different ones. Each comes with its predicted rise in error."""
    for removal in finder.removals(pair, weight, 2 + breadth):
        for first, *others in _REFILLS[pair.order - removal.rest.order]:
            options = finder.additions(removal.rest, weight, first, removal.poles)
            for larger, gain in itertools.islice(options, 1 if others else 1 + breadth):
                for states in others:
                    more = finder.additions(larger, weight, states, removal.poles)
                    larger, extra = next(more, (larger, 0.0))
                    gain += extra
                yield larger, removal.loss - gain


def _from_higher_order(
    finder: ModeFinder, pair: Pair, weight: HostArray, breadth: int
) -> Iterator[Pair]:
    """Add modes, then truncate, which lets the old modes rearrange themselves."""
    options = [finder.additions(pair, weight, states) for states in (2, 1)]
    larger = [one for option in options for one, _ in itertools.islice(option, breadth)]
    for one in (*larger, finder.grown(pair, weight, pair.order + 4)):
        smaller = truncated(finder.space.best_model(one), weight, pair.order)
        yield output_normal(smaller.A, smaller.C)
