"""Models of the same order in other basins, made by exchanging modes."""

import itertools
from collections.abc import Iterator

from jdromor._linalg.arrays import HostArray
from jdromor._search.modes import ModeFinder
from jdromor._search.starts import truncated
from jdromor._solver.pairs import Pair, observable_part

# How to spend the states that a removal frees: 1 is a real mode, 2 an oscillatory one.
_REFILLS: dict[int, list[tuple[int, ...]]] = {
    1: [(1,)],
    2: [(2,), (1, 1)],
    3: [(2, 1)],
    4: [(2, 2)],
}


def neighbours(finder: ModeFinder, pair: Pair, weight: HostArray, breadth: int) -> list[Pair]:
    """Return pairs of the same order in other basins, the most promising first.

    `weight` is a factor of the input covariance. A larger `breadth` gives more pairs.
    """
    exchanged = sorted(_exchanges(finder, pair, weight, breadth), key=lambda move: move[1])
    # Two exchanges for each descent from a higher order.
    ranked = [(rank / 2, move[0]) for rank, move in enumerate(exchanged)]
    ranked += enumerate(_from_higher_order(finder, pair, weight, breadth))
    ranked += enumerate(_mirror_image(finder, pair, weight))
    return [one for _, one in sorted(ranked, key=lambda move: move[0]) if one.order == pair.order]


def _mirror_image(finder: ModeFinder, pair: Pair, weight: HostArray) -> Iterator[Pair]:
    """Yield the pair with its poles negated if that is about as good, as it is for a dead time."""
    mirrored, proxy = pair._replace(A=-pair.A), finder.proxy
    own, other = (proxy.error_matrix(proxy.best_model(*one)) for one in (pair, mirrored))
    if (weight * ((other - 1.1 * own) @ weight)).sum() < 0:
        yield mirrored


def _exchanges(
    finder: ModeFinder, pair: Pair, weight: HostArray, breadth: int
) -> Iterator[tuple[Pair, float]]:
    """Yield the pair with its least useful modes replaced, and the predicted rise in error."""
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
        smaller = truncated(finder.proxy.best_model(*one), weight, pair.order)
        yield observable_part(smaller.A, smaller.C)
