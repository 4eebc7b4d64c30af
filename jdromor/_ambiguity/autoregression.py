"""A shaping filter from a log: a vector autoregression, fitted by Yule-Walker."""

import numpy as np
import scipy.special

from jdromor._errors import InputError
from jdromor._linalg.arrays import HostArray

Matrices = tuple[HostArray, HostArray, HostArray, HostArray]

_MAX_LAGS = 30
_MAX_STATES = 40
_ROWS_PER_COEFFICIENT = 10
_PIECES = 4


def estimate(
    log: HostArray, confidence: float, random: np.random.Generator
) -> tuple[HostArray, Matrices, float]:
    """The mean, a filter whose input has covariance I, and a radius."""
    count, m = log.shape
    if count < (needed := _PIECES * _ROWS_PER_COEFFICIENT * m):
        raise InputError(
            f"samples has {count} rows of {m} inputs, but a filter needs at least {needed} rows. "
            "Give a longer log, or fewer columns."
        )
    mean = log.mean(axis=0)
    basis, scale = np.linalg.qr((log - mean) / count**0.5)
    sizes = np.linalg.norm(scale, axis=0)
    if (np.ptp(log, axis=0) == 0).any() or (np.abs(np.diag(scale)) < 1e-7 * sizes).any():
        raise InputError("a column of samples is constant, or follows from the others. Drop it.")
    standard = basis * count**0.5
    most = max(1, min(_MAX_LAGS, _MAX_STATES // m, count // needed))
    whitener = _best_whitener(standard, most)
    lags = len(whitener) - 1
    residuals = sum(standard[lags - k : count - k] @ one.T for k, one in enumerate(whitener))
    freedom = lags * m * m + m * (m + 1) / 2 + 2 * m
    error = scipy.special.chdtri(freedom, 1 - confidence) / (2 * count)
    change = max(_squared_distance(piece, lags) for piece in np.array_split(residuals, _PIECES))
    change = max(change - freedom * _PIECES / (2 * count), 0)
    A, B, C, D = _realised(whitener)
    return mean, (A, B, scale.T @ C, scale.T @ D), float(np.sqrt(error + change))


def _whiteners(signal: HostArray, lags: int) -> list[HostArray]:
    """For each order, the taps that turn the signal into white noise of covariance I."""
    count, m = signal.shape
    moments = [signal[k:].T @ signal[: count - k] / count for k in range(lags + 1)]
    steps = range(lags + 1)
    toeplitz = np.block(
        [[moments[i - j] if i >= j else moments[j - i].T for j in steps] for i in steps]
    )
    rows = np.linalg.inv(np.linalg.cholesky(toeplitz + 1e-12 * np.eye(len(toeplitz))))
    blocks = rows.reshape(lags + 1, m, lags + 1, m).swapaxes(1, 2)
    return [blocks[k, k::-1] for k in steps]


def _best_whitener(signal: HostArray, most: int) -> HostArray:
    """The one of least Hannan-Quinn criterion."""
    penalty = np.log(np.log(len(signal))) / len(signal)
    return min(
        _whiteners(signal, most)[1:],
        key=lambda taps: penalty * taps.size - np.linalg.slogdet(taps[0])[1],
    )


def _squared_distance(piece: HostArray, lags: int) -> float:
    mean = piece.mean(axis=0)
    response = np.fft.fft(_whiteners(piece - mean, lags)[-1], 256, axis=0)
    gains = 1 / np.linalg.svd(response, compute_uv=False)
    return float(np.sum((gains - 1) ** 2) / len(gains) + mean @ mean)


def _realised(whitener: HostArray) -> Matrices:
    """The inverse of the whitener. Its state holds the last outputs."""
    D = np.linalg.inv(whitener[0])
    C = -D @ np.hstack(list(whitener[1:]))
    m, states = C.shape
    return np.vstack([C, np.eye(states - m, states)]), np.eye(states, m) @ D, C, D
