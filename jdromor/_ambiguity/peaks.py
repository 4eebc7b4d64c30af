"""Nodes for the worst case over correlated inputs.

The integrand is λ/(λ − μ(ω)), with μ the squared gain of the error. Near a peak of μ it has poles
of its own, far closer to the circle than any of the error's. So the peaks are found, and the rule
is given a sequence of ever sharper poles at each.
"""

from typing import NamedTuple

import numpy as np

from jdromor._linalg import batched_linalg
from jdromor._linalg.arrays import AnyArray, as_complex, loop_while, namespace
from jdromor._linalg.circle import Rational, Rule, adjoint, on_circle, rule_for

_MAX_PEAKS = 32
_REFINEMENTS = 3  # each makes the interval around a peak a quarter as long
_WIDTHS_PER_PEAK = 6  # each is four times as sharp as the last


class Peaks(NamedTuple):
    """The local maxima of an error's squared gain on the unit circle."""

    angles: AnyArray
    heights: AnyArray
    widths: AnyArray  # where the parabola through the peak reaches zero


def squared_gain(values: AnyArray) -> AnyArray:
    """Return the square of the largest singular value of each matrix."""
    wide = values if values.shape[1] <= values.shape[2] else adjoint(values)
    return batched_linalg.eigvalsh(wide @ adjoint(wide))[:, -1]


def find_peaks(error: Rational, scan: AnyArray, count: int) -> Peaks:
    """Return the squared gain's highest maxima, from `scan` angles that resolve its poles."""
    xp, real = namespace(scan), scan.dtype
    # The gain is even about 0 and about π.
    angles = xp.concatenate([-scan[:1], scan, 2 * np.pi - scan[-1:]])
    gains = xp.pad(squared_gain(error.at(scan)), 1, mode="edge")
    is_maximum = gains[1:-1] >= xp.maximum(gains[:-2], gains[2:])
    best = xp.argsort(xp.where(is_maximum, -gains[1:-1], 0))[:count]
    around, rows = np.arange(3)[None], np.arange(len(best))[:, None]
    subdivision = np.array([np.interp(np.arange(9) / 4, range(3), row) for row in np.eye(3)], real)

    def refine(state: tuple) -> tuple:
        points = state[1] @ subdivision
        values = squared_gain(error.at(points.ravel())).reshape(points.shape)
        chosen = xp.argmax(values[:, 1:-1], axis=1)[:, None] + around
        return state[0] + 1, points[rows, chosen], values[rows, chosen]

    start = 0, angles[best[:, None] + around], gains[best[:, None] + around]
    _, points, values = loop_while(xp, lambda state: state[0] < _REFINEMENTS, refine, start)
    tiny = float(np.finfo(real).tiny)
    steps, heights = xp.diff(points, axis=1) + tiny, xp.maximum(values[:, 1], tiny)
    slopes = xp.diff(values, axis=1) / heights[:, None] / steps
    curvature = xp.maximum((slopes[:, 0] - slopes[:, 1]) / steps.sum(axis=1), 1)
    move = xp.clip((slopes[:, 0] / curvature - steps[:, 0]) / 2, -steps[:, 0], steps[:, 1])
    return Peaks(points[:, 1] + move, xp.where(is_maximum[best], heights, 0), curvature**-0.5)


def sharp_poles(peaks: Peaks, count: int) -> AnyArray:
    """Return poles, with their conjugates, that resolve every λ above the highest peak."""
    xp, real = namespace(peaks.angles), peaks.angles.dtype
    heights = xp.maximum(peaks.heights / peaks.heights.max(), 1e-6)
    gaps = (1 / heights - 1)[:, None]
    fractions = (0.25 ** np.arange(_WIDTHS_PER_PEAK, dtype=real) / 2)[None]
    # A pole is needed while the one before it is wider than the integrand's peak.
    redundancy = (gaps + 1e-9) / (4 * fractions) ** 2
    widths = peaks.widths[:, None] * xp.maximum(fractions, xp.sqrt(gaps))
    poles = as_complex(xp.exp(-widths)) * on_circle(peaks.angles)[:, None]
    chosen = xp.argsort(redundancy.ravel())[:count]
    poles = xp.where(redundancy.ravel()[chosen] < 1, poles.ravel()[chosen], 0)
    return xp.concatenate([poles, poles.conj()])


def with_probes(rule: Rule, peaks: AnyArray) -> Rule:
    """Put frequency 0 first, and add the peaks. Neither has weight, but a signal may sit there."""
    xp = namespace(*rule)
    probes = xp.concatenate([xp.zeros(1, peaks.dtype), peaks])
    return Rule(xp.concatenate([probes, rule.angles]), xp.concatenate([0 * probes, rule.weights]))


def rule_for_every_radius(error: Rational, *, for_derivatives: bool = False) -> Rule:
    """Return a quadrature rule that resolves this error's worst case at any radius.

    Each derivative by a resonance's frequency multiplies the rule's error by the resonance's
    quality factor, so a rule `for_derivatives` has twice the nodes at the peaks.
    """
    floor = 16  # poles at 0, for the sake of an error of very low order
    padding = namespace(error.poles).zeros(floor, error.poles.dtype), 1
    scan = rule_for([(error.poles, 4), padding]).angles
    peaks = find_peaks(error, scan, min(_MAX_PEAKS, len(error.poles) // 2 + 2))
    sharp = sharp_poles(peaks, min(64, 2 * len(error.poles) + _WIDTHS_PER_PEAK))
    groups = (error.poles, 4), (sharp, 8 if for_derivatives else 4), padding
    return with_probes(rule_for(groups), peaks.angles)
