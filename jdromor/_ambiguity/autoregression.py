"""A correlated ball from a log. Its filter is a vector autoregression."""

import numpy as np
import scipy.special

from jdromor._ambiguity import residuals
from jdromor._ambiguity.estimation import FALSE_ALARM_RATE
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
_RANK_TOLERANCE = 1e-9  # a direction with a smaller share of the largest deviation does not vary
_MIN_TIME_CONSTANTS = 10  # a mode with fewer in the log does not die away within it
_MIN_TONE_CYCLES = 5  # an oscillation with fewer in the log counts as a drift
_MAX_TREND_SHARE = 0.3  # of a unit variance, above which a linear trend is reported


def estimate(
    log: HostArray, confidence: float, random: np.random.Generator
) -> tuple[HostArray, Matrices, float]:
    """Return the log's mean, a filter whose input has covariance I, and a radius."""
    count, inputs = log.shape
    if count < _MIN_ROWS * inputs:
        raise InputError(
            f"samples has {count} rows of {inputs} inputs, but fitting a filter needs at least "
            f"{_MIN_ROWS * inputs} rows. Give a longer log, or a filter and a radius of your own."
        )
    mean = log.mean(axis=0)
    signal, units = _standardised(log)
    whiteners, noise = _best_fit(signal)
    radius = residuals.radius(
        noise, len(whiteners) - 1, _gain_variance(whiteners, count), confidence, random
    )
    A, B, C, D = _inverse(whiteners[-1])
    if signal.shape[1] < inputs:
        notify(
            f"the {inputs} columns of samples have rank {signal.shape[1]}: some are constant, or "
            "follow from the others. The ball holds only inputs that do the same. If they can "
            "move freely, give a log in which they do."
        )
    _report_trends_and_tones(signal, noise, np.linalg.eigvals(A), radius)
    return mean, (A, B, units @ C, units @ D), radius


def _report_trends_and_tones(
    signal: HostArray, noise: HostArray, poles: np.ndarray, radius: float
) -> None:
    """Tell of trends and tones: parts of the log that do not die away within it."""
    count, m = signal.shape
    lasts = (1 - np.abs(poles).max()) * count < _MIN_TIME_CONSTANTS
    cycles = 1 + np.linalg.norm(np.fft.rfft(signal, axis=0)[1:], axis=1).argmax() if lasts else 0
    # The fit absorbs a strong trend. A weak one is left in the residuals.
    left = _trend_variance(noise)
    leaves_ball = scipy.special.chdtrc(m, left * count) < FALSE_ALARM_RATE and 12 * left > radius**2
    if 0 < cycles < _MIN_TONE_CYCLES or _trend_variance(signal) > _MAX_TREND_SHARE or leaves_ball:
        notify(
            "the samples have a trend, or a drift too slow for the log's length. No ball holds an "
            "input that keeps moving away, so the bound may fail later on. Give a longer log, "
            "which shows the whole range of the input."
        )
    elif lasts:
        notify(
            f"the samples hold a steady tone, with a period of {count / cycles:.3g} rows. "
            "The ball lets it grow many times, so the bound may be very loose. If its size is "
            "known, build a correlated ball yourself, with the tone's RMS size in the radius."
        )


def _trend_variance(signal: HostArray) -> float:
    """Return the variance v of the signal's linear trend, which climbs by √(12v) over the log."""
    return float(12 * np.sum((np.linspace(-0.5, 0.5, len(signal)) @ signal / len(signal)) ** 2))


def _standardised(log: HostArray) -> tuple[HostArray, HostArray]:
    """Return a signal of mean 0 and covariance I, and the matrix from it to the centred log."""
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
    """Return the whitening filters of every order up to the best, and the best one's residuals.

    The best order is that of the Hannan–Quinn criterion.
    """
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
    """Return the taps that whiten the signal, for 0 to `most` lags. Each has a stable inverse."""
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


def _gain_variance(whiteners: list[HostArray], count: int) -> float:
    """Return the relative variance of the fitted gain at frequency 0, summed over the inputs.

    With one lag and one input, that is about two time constants over the length of the log.
    """
    *lower, best = (taps.sum(axis=0) for taps in whiteners)
    return float(np.sum((np.vstack(lower) @ np.linalg.inv(best)) ** 2) / count)


def _inverse(whitener: HostArray) -> Matrices:
    """Return the filter that undoes the whitener. Its state holds its last outputs."""
    D = np.linalg.inv(whitener[0])
    C = -D @ np.hstack(list(whitener[1:]))
    m, states = C.shape
    return np.vstack([C, np.eye(states - m, states)]), np.eye(states, m) @ D, C, D
