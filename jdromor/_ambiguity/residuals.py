"""How far from white noise a log may be, once its fitted filter has been undone.

With spectrum S and mean μ, the squared distance per step is ⟨Σ (√λᵢ(S) − 1)²⟩ + ‖μ‖². Near white
noise that is a weighted sum of squares of the mean and the autocovariances, so the squares of
independent causes add.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.special

from jdromor._ambiguity.estimation import FALSE_ALARM_RATE, resample_count
from jdromor._linalg.arrays import HostArray

_STRETCHES = 4
_MAX_BLOCKS = 256
_MAX_LAGS = 60
_EXTRA_LAGS = 6
_MAX_LAGGED_COLUMNS = 200
_SHUFFLES = 100


class _Blocks(NamedTuple):
    """Sums over short runs of rows. Resampling these keeps bursts whole, and bounds the cost."""

    sizes: HostArray
    sums: HostArray
    products: HostArray  # by block and lag, less what white noise would give


def radius(
    noise: HostArray,
    lags: int,
    gain_variance: float,
    confidence: float,
    random: np.random.Generator,
) -> float:
    """Return a radius around white noise that holds the true residuals with this confidence.

    `noise` is the residuals of a fit with so many `lags`. `gain_variance` is the relative variance
    of that fit's gain at frequency 0.
    """
    count, m = noise.shape
    max_lag = min(_MAX_LAGS, _MAX_LAGGED_COLUMNS // m, count // (5 * m))
    blocks = _in_blocks(noise, max(max_lag, 2 * lags))
    absorbed, missed = _fit_errors(blocks, lags, resample_count(confidence), random)
    # Residuals understate the error of a fit with a long memory. The 3 is from simulation.
    errors = absorbed * (1 + 3 * min(gain_variance, 1)) + np.maximum(missed, _tones(noise))
    stationary = _in_blocks(random.permutation(noise), max(lags, 2))
    # A change of level or size stands out best with no lags, and one of spectrum needs them.
    change = max(_change(blocks, stationary, some, random) for some in (0, max(lags, 2)))
    return float(np.sqrt(np.quantile(errors, confidence) + change))


def _in_blocks(noise: HostArray, max_lag: int) -> _Blocks:
    """Sum the noise, and its products up to this lag, over each of many runs of rows."""
    count, m = noise.shape
    number = _STRETCHES * int(min(2 * count**0.5, _MAX_BLOCKS) / _STRETCHES)
    edges = np.linspace(0, count, number + 1).astype(int)
    padded = np.vstack([np.zeros((max_lag, m)), noise])
    past = np.lib.stride_tricks.sliding_window_view(padded, (max_lag + 1, m))[:, 0]
    products = np.array(
        [noise[a:b].T @ past[a:b].reshape(b - a, -1).copy() for a, b in pairwise(edges)]
    )
    products = products.reshape(number, m, max_lag + 1, m).swapaxes(1, 2)[:, ::-1]
    sizes = np.diff(edges)
    products[:, 0] -= sizes[:, None, None] * np.eye(m)
    return _Blocks(sizes, np.add.reduceat(noise, edges[:-1]), products)


def _squared_distances(blocks: _Blocks, shares: HostArray, lags: int) -> HostArray:
    """Return the squared distance from white noise for each row of weights on the blocks."""
    means = shares @ blocks.sums
    moments = np.tensordot(shares, blocks.products[:, : lags + 1], 1)
    moments -= (means[:, :, None] * means[:, None])[:, None]
    moments[:, 0] /= 2
    nodes = 2 * lags + 1
    phases = np.exp(-1j * np.pi * np.outer(np.arange(nodes) + 0.5, np.arange(lags + 1)) / nodes)
    causal = np.tensordot(phases, moments, (1, 1))
    powers = 1 + np.linalg.eigvalsh(causal + causal.conj().swapaxes(-1, -2))
    gaps = np.sqrt(np.maximum(powers, 0)) - 1
    return np.sum(gaps**2, axis=(0, 2)) / nodes + np.sum(means**2, axis=1)


def _fit_errors(
    blocks: _Blocks, lags: int, resamples: int, random: np.random.Generator
) -> tuple[HostArray, HostArray]:
    """Return bootstrap draws of the true process's squared distance, up to `lags` and beyond.

    Up to `lags` the fit has absorbed the sampling noise, so that is its error. Beyond, the
    residuals show what the filter misses, plus sampling noise, which is taken off.
    """
    count, (number, m) = blocks.sizes.sum(), blocks.sums.shape
    # Coordinates in which distance is Euclidean: by block, by lag (the mean first), by entry.
    terms = np.zeros((number, blocks.products.shape[1] + 1, m * m))
    terms[:, 0, :m] = blocks.sums / count
    terms[:, 1:] = blocks.products.reshape(number, -1, m * m) / (2**0.5 * count)
    terms[:, 1] /= 2**0.5
    seen = terms.sum(axis=0)
    terms -= (blocks.sizes / count)[:, None, None] * seen
    fitted = lags + 2
    # Look well past the fit, and on as far as Akaike's criterion finds something.
    worth = np.sum(seen**2, axis=1) - 2 * np.sum(terms**2, axis=(0, 2))
    least = min(2 * lags + _EXTRA_LAGS, len(worth) - 2)
    max_lag = least + int(np.argmax(np.cumsum(worth)[least + 1 :]))
    signs = random.choice([-1.0, 1.0], (resamples, number))

    def squares(part: HostArray) -> HostArray:
        return np.sum(signs @ np.tensordot(part, part, ((1, 2), (1, 2))) * signs, axis=1)

    beyond = slice(fitted, max_lag + 2)
    absorbed, spurious = squares(terms[:, :fitted]), squares(terms[:, beyond])
    missed = _squared_distances(blocks, np.full((1, number), 1 / count), max_lag)[0]
    real_share = max(1 - spurious.mean() / missed, 0)
    crossed = 2 * real_share**0.5 * signs @ np.tensordot(terms[:, beyond], seen[beyond])
    return absorbed, missed - spurious + crossed


def _change(blocks: _Blocks, stationary: _Blocks, lags: int, random: np.random.Generator) -> float:
    """Return the squared distance of the farthest quarter from the whole, less sampling noise.

    `stationary` is the same log with its rows shuffled: it has the same tails, but no change.
    """
    sizes = blocks.sizes
    stretches = np.repeat(np.eye(_STRETCHES), len(sizes) // _STRETCHES, axis=1)
    shuffled = np.vstack([random.permutation(stretches, axis=1) for _ in range(_SHUFFLES)])

    def from_whole(source: _Blocks, chosen: HostArray) -> HostArray:
        shares = chosen / (chosen @ sizes)[:, None] - 1 / sizes.sum()
        return _squared_distances(source, shares, lags)

    chance = from_whole(stationary, shuffled).reshape(_SHUFFLES, _STRETCHES)
    excess = from_whole(blocks, stretches).max() - chance.mean()
    threshold = np.quantile(chance.max(axis=1), 0.95) - chance.mean()
    # Breiman's garrote counts nothing that chance explains, and nearly all of a clear change.
    return float(excess - threshold**2 / excess) if excess > threshold else 0.0


def _tones(noise: HostArray) -> float:
    """Return the power in tones, which are too narrow to show in a few lags."""
    count, m = noise.shape
    powers = np.sum(np.abs(np.fft.rfft(noise, axis=0)) ** 2, axis=1) / count
    threshold = scipy.special.gammainccinv(m, FALSE_ALARM_RATE / len(powers))
    return float(2 * np.sum(powers[powers > threshold] - m) / count)
