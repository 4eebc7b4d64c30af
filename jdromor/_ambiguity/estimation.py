"""A ball from a log whose rows are independent, and a test of whether they are."""

import numpy as np
import scipy.special

from jdromor import _checks
from jdromor._ambiguity.gelbrich import distance_between
from jdromor._errors import InputError, notify
from jdromor._linalg.arrays import HostArray, to_host
from jdromor._types import Numbers

_MIN_SAMPLES = 8
_RESAMPLES = 1000
_MAX_BLOCKS = 4000
_RESAMPLES_AT_ONCE = 250  # bounds the memory
FALSE_ALARM_RATE = 1e-3
"""The chance that a test finds correlation, a trend or a tone in a log that has none."""


def estimate(
    log: HostArray, confidence: float, random: np.random.Generator
) -> tuple[HostArray, HostArray, float]:
    """Return the log's mean, its covariance and a bootstrap radius."""
    mean = log.mean(axis=0)
    centred = np.where(np.ptp(log, axis=0) > 0, log - mean, 0)
    covariance = centred.T @ centred / (len(log) - 1)
    if evidence := correlation_in(log):
        notify(
            f"the samples are correlated in time ({evidence}). This ball holds only inputs that "
            "are independent from step to step, so its bound is no guarantee for this log. Pass "
            "correlated=True (on the command line, --correlated) for a ball that covers it."
        )
    return mean, covariance, _bootstrap_radius(centred, covariance, confidence, random)


def checked_log(samples: Numbers) -> HostArray:
    log = to_host(_checks.real_array("samples", samples))
    if log.ndim == 1:
        log = log[:, None]
    if log.ndim != 2 or log.shape[1] == 0:
        raise InputError(f"samples has shape {log.shape}; it must be (time, inputs).")
    needed = max(_MIN_SAMPLES, log.shape[1] + 1)
    if len(log) < needed:
        raise InputError(
            f"samples has {len(log)} rows of {log.shape[1]} inputs, but at least {needed} rows are "
            "needed. Give a longer log, with one row per time step."
        )
    return log


def resample_count(confidence: float) -> int:
    """Return enough bootstrap resamples for about 20 to lie beyond the quantile, within limits."""
    return max(_RESAMPLES, min(int(20 / (1 - confidence)), 20 * _RESAMPLES))


def _bootstrap_radius(
    centred: HostArray, covariance: HostArray, confidence: float, random: np.random.Generator
) -> float:
    """Return a radius by the studentised bootstrap, which scales each distance by its spread.

    A log that happens to miss the tails understates both its covariance and its spread. Plain
    percentiles ignore that link, and cover too rarely under heavy tails.
    """
    count, m = centred.shape
    if not covariance.any():
        return 0.0
    # Long logs are resampled in random groups of rows, which bounds the cost.
    groups = np.array_split(random.permutation(centred), min(count, _MAX_BLOCKS))
    sizes = np.array([len(group) for group in groups], float)
    sums = np.array([group.sum(axis=0) for group in groups])
    products = np.array([(group.T @ group).ravel() for group in groups])
    spreads = _influence(products.reshape(-1, m, m), sizes, covariance)

    ratios, uniform = [], np.full(len(groups), 1 / len(groups))
    for _ in range(-(-resample_count(confidence) // _RESAMPLES_AT_ONCE)):
        weights = random.multinomial(len(groups), uniform, _RESAMPLES_AT_ONCE)
        totals = (weights @ sizes)[:, None, None]
        first = weights @ sums
        second = (weights @ products).reshape(-1, m, m)
        resampled = (second - first[:, :, None] * first[:, None] / totals) / (totals - 1)
        relative_spread = np.sqrt(weights @ spreads / spreads.sum())
        # With very few rows a resample can have no spread at all; cap its leverage.
        ratios.append(distance_between(resampled, covariance) / np.maximum(relative_spread, 0.2))
    return float(np.quantile(np.concatenate(ratios), confidence, method="higher"))


def _influence(products: HostArray, sizes: HostArray, covariance: HostArray) -> HostArray:
    """Return each group's squared effect on the estimate, in the local Gelbrich metric."""
    values, vectors = np.linalg.eigh(covariance)
    deviations = vectors.T @ (products - sizes[:, None, None] * covariance) @ vectors
    metric = 1 / np.maximum(values[:, None] + values, 1e-12 * values[-1])
    return np.sum(deviations**2 * metric, axis=(1, 2)) + np.finfo(float).tiny


def correlation_in(log: HostArray) -> str | None:
    """Describe the strongest correlation in time, or return None if a portmanteau test finds none.

    It runs on ranks, so that heavy tails raise no false alarm.
    """
    from scipy.stats import rankdata

    count = len(log)
    ranks = rankdata(log, axis=0)
    basis, values, _ = np.linalg.svd(ranks - ranks.mean(axis=0), full_matrices=False)
    white = basis[:, values > 1e-8 * values[0]]
    if not white.size:
        return None
    lags = np.arange(1, min(20, count // 4) + 1)
    correlations = np.array([white[lag:].T @ white[:-lag] for lag in lags])
    scores = np.cumsum(count**2 / (count - lags) * np.sum(correlations**2, axis=(1, 2)))
    chances = scipy.special.chdtrc(lags * white.shape[1] ** 2, scores)
    # The first lag alone is most sensitive to smoothing, and all of them to periodicity.
    if min(chances[0], chances[-1]) >= FALSE_ALARM_RATE / 2:
        return None
    strengths = np.linalg.norm(correlations, ord=2, axis=(1, 2))
    return f"correlation {strengths.max():.2f} at lag {lags[strengths.argmax()]}"
