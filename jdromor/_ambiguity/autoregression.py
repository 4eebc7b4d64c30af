"""A correlated ball from a log. Its filter is a vector autoregression."""

import numpy as np

from jdromor._ambiguity import residuals
from jdromor._errors import InputError, notify
from jdromor._linalg.arrays import HostArray

Matrices = tuple[HostArray, HostArray, HostArray, HostArray]

_MAX_LAGS = 30
_MAX_STATES = 40
_MIN_ROWS = 50  # for each input
_ROWS_PER_COEFFICIENT = 20
# The jumps at the ends of a log drown the weak bands of a smooth signal, but a long taper
# overlooks what happens there. The likeliest fit is taken.
_TAPERED_SHARES = (0.002, 0.02, 0.2)
_NOISE_FLOOR = 1e-11  # keeps the equations definite when the log is exactly predictable
_RANK_TOLERANCE = 1e-9
_MAX_DOUBT = 0.2  # a log of ten time constants


def estimate(
    log: HostArray, confidence: float, random: np.random.Generator
) -> tuple[HostArray, Matrices, float]:
    """The mean, a filter whose input has covariance I, and a radius."""
    count, inputs = log.shape
    if count < _MIN_ROWS * inputs:
        raise InputError(
            f"samples has {count} rows of {inputs} inputs, but fitting a filter needs at least "
            f"{_MIN_ROWS * inputs} rows. Give a longer log, or a filter and a radius of your own."
        )
    mean = log.mean(axis=0)
    signal, units = _standardised(log)
    whiteners, noise = _best_fit(signal)
    doubts = _doubts_at_rest(whiteners) / count
    radius = residuals.radius(noise, len(whiteners) - 1, float(doubts.sum()), confidence, random)
    if signal.shape[1] < inputs:
        notify(
            f"the {inputs} columns of samples vary in only {signal.shape[1]} ways: some are "
            "constant, or follow from the others. The ball holds only inputs that do the same. If "
            "they can move freely, give a log in which they do."
        )
    if doubts.max() > _MAX_DOUBT or residuals.trend(noise) > radius:
        notify(
            "the samples have a trend, or a drift too slow for the log's length. No ball holds an "
            "input that keeps moving away, so the bound may fail later on. Give a longer log, "
            "which shows the whole range of the input."
        )
    A, B, C, D = _inverse(whiteners[-1])
    return mean, (A, B, units @ C, units @ D), radius


def _standardised(log: HostArray) -> tuple[HostArray, HostArray]:
    """A signal of mean 0 and covariance I, and the matrix that turns it into the centred log."""
    spans = np.ptp(log, axis=0)
    varies = spans > 8 * np.finfo(float).eps * np.abs(log[0])
    if not varies.any():
        raise InputError(
            "every column of samples is constant, so there is no filter to fit. Give a log that "
            "varies, or build the ball yourself, with these values as its mean."
        )
    scaled = (log - log[0]) / np.where(varies, spans, np.inf)
    scaled -= scaled.mean(axis=0)
    basis, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
    rank = np.count_nonzero(sizes > _RANK_TOLERANCE * sizes[0])
    root = np.sqrt(len(log))
    units = (spans * varies)[:, None] * directions[:rank].T * sizes[:rank] / root
    return basis[:, :rank] * root, units


def _best_fit(signal: HostArray) -> tuple[list[HostArray], HostArray]:
    """The whiteners of every order up to the best, and the residuals of the best."""
    count, m = signal.shape
    most = max(min(_MAX_LAGS, _MAX_STATES // m, count // (_ROWS_PER_COEFFICIENT * m)), 1)

    def hannan_quinn(taps: HostArray, power: float = 0) -> float:
        return power / 2 - np.linalg.slogdet(taps[0])[1] + taps.size * np.log(np.log(count)) / count

    fits = []
    for share in _TAPERED_SHARES:
        whiteners = _yule_walker(signal, most, share)
        taps = min(whiteners[1:], key=hannan_quinn)
        lags = len(taps) - 1
        noise = np.zeros_like(signal[lags:])
        for lag, tap in enumerate(taps):
            noise += signal[lags - lag : count - lag] @ tap.T
        score = hannan_quinn(taps, np.vdot(noise, noise) / len(noise))
        fits.append((score, whiteners[: lags + 1], noise))
    return min(fits, key=lambda fit: fit[0])[1:]


def _yule_walker(signal: HostArray, most: int, tapered_share: float) -> list[HostArray]:
    """For 0 to `most` lags, the taps that whiten the signal. Each set has a stable inverse."""
    count, m = signal.shape
    inward = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(inward / (tapered_share * count), 1)) ** 2
    tapered = signal * (taper / np.linalg.norm(taper))[:, None]
    lags = range(most + 1)
    moments = [tapered[lag:].T @ tapered[: count - lag] for lag in lags]
    moments[0] += _NOISE_FLOOR * np.eye(m)
    toeplitz = np.block(
        [[moments[i - j] if i >= j else moments[j - i].T for j in lags] for i in lags]
    )
    rows = np.linalg.inv(np.linalg.cholesky(toeplitz))
    taps = rows.reshape(most + 1, m, most + 1, m).swapaxes(1, 2)
    return [taps[order, order::-1] for order in lags]


def _doubts_at_rest(whiteners: list[HostArray]) -> HostArray:
    """The relative variances of the fitted gain at frequency 0, times the number of rows.

    For one lag and one input, this is about twice the time constant.
    """
    *lower, best = (taps.sum(axis=0) for taps in whiteners)
    return np.linalg.svd(np.vstack(lower) @ np.linalg.inv(best), compute_uv=False) ** 2


def _inverse(whitener: HostArray) -> Matrices:
    """The filter that undoes the whitener. Its state holds its last outputs."""
    D = np.linalg.inv(whitener[0])
    C = -D @ np.hstack(list(whitener[1:]))
    m, states = C.shape
    return np.vstack([C, np.eye(states - m, states)]), np.eye(states, m) @ D, C, D
