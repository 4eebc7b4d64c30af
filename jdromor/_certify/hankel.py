"""How well any model of a given order could do.

Weight block row i of the Hankel matrix by √sᵢ and block column j by √tⱼ. If every sum
Σᵢ sᵢ tₖ₋ᵢ is at most 1, no Markov parameter counts more than once, so the squared Frobenius norm
of the error's matrix is at most its mean squared error. A model's matrix has rank at most r.
Hence, for any Q in the ball, the worst case is at least Σ_{i>r} σᵢ² of the system's matrix.

The weights are constant on the blocks 0, 1, 2–3, 4–7, … that doubling produces.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.special

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import EPSILON, HostArray, psd_factor
from jdromor._linalg.doubling import Powers, powers_of, weighted_gramian
from jdromor._linalg.normal_form import Triple, leading_states

_ASCENT_STEPS = 4


class _Window(NamedTuple):
    rows: tuple[float, ...]
    columns: tuple[float, ...]


@functools.cache
def _windows(blocks: int) -> list[_Window]:
    """First the symmetric window, then boxes of 1, 2, 4, … rows against all columns."""
    edges = np.r_[0, 2.0 ** np.arange(blocks)]
    # The coefficients of (1 − z)^(−1/2) convolve to exactly 1; these are their block means.
    sums = np.r_[0, 2 / scipy.special.beta(edges[1:], 0.5)]
    means = np.diff(sums) / np.diff(edges)
    symmetric = tuple(means / np.sqrt(_largest_convolution(means, edges)))
    boxes = [tuple((edges[1:] <= rows) / rows) for rows in edges[1:]]
    return [_Window(symmetric, symmetric), *(_Window(box, (1.0,) * blocks) for box in boxes)]


def _largest_convolution(weights: HostArray, edges: HostArray) -> float:
    """The convolution is piecewise linear, so its maximum is at a sum of two block edges."""
    corners = np.unique(edges[:, None, None] + edges[:, None] - np.arange(3))[:, None, None]
    first, last = edges[:-1], edges[1:] - 1
    low = np.maximum(first[:, None], corners - last)
    high = np.minimum(last[:, None], corners - first)
    return float((np.maximum(high - low + 1, 0) @ weights @ weights).max())


def _root(gramian: HostArray) -> HostArray:
    """A factor of a well-scaled Gramian, from which all that could be rounding is taken off."""
    values, vectors = np.linalg.eigh(gramian)
    return vectors * np.sqrt(np.maximum(values - 50 * len(values) * EPSILON * values[-1], 0))


class _Hankel:
    """Weighted Hankel matrices of an output-normal system whose states have the given sizes."""

    def __init__(self, system: Triple, powers: Powers, sizes: HostArray, blocks: int) -> None:
        self.system, self.powers, self.sizes, self.blocks = system, powers, sizes, blocks
        self._left: dict[tuple[float, ...], HostArray] = {}

    def left(self, rows: tuple[float, ...]) -> HostArray:
        if rows not in self._left:
            self._left[rows] = _root(weighted_gramian(self.powers, self.system.C, rows)).T
        return self._left[rows]

    def right(self, columns: tuple[float, ...], covariance: HostArray) -> HostArray:
        weighted = self.system.B @ psd_factor(covariance)  # BQBᵀ would leak what Q rules out
        gramian = weighted_gramian(self.powers.T, weighted.T, columns)
        return self.sizes[:, None] * _root(gramian / self.sizes / self.sizes[:, None])

    def tails(self, window: _Window, right: HostArray) -> HostArray:
        """Σ_{i>r} σᵢ², for r = 0, 1, …"""
        values = np.linalg.svd(self.left(window.rows) @ right, compute_uv=False)
        return np.cumsum(values[::-1] ** 2)[::-1]

    def hardest_covariance(self, window: _Window, ball: CovarianceSet, order: int) -> HostArray:
        """The tail is concave in Q, so climb it by steps towards the worst case of its gradient."""
        B, left = self.system.B, self.left(window.rows)
        covariance = best = ball.typical
        highest = -1.0
        for step in range(_ASCENT_STEPS if ball.radius > 0 and len(best) > 1 else 0):
            vectors, values, _ = np.linalg.svd(left @ self.right(window.columns, covariance))
            if (tail := np.sum(values[order:] ** 2)) > highest:
                best, highest = covariance, tail
            lost = vectors[:, order:].T @ left
            gradient = B.T @ weighted_gramian(self.powers, lost, window.columns) @ B
            worst = ball.worst(gradient).covariance
            covariance = covariance + (worst - covariance) / (step + 1)
        return best


def _hankel(full: FullOrderModel, states: int) -> _Hankel:
    core = full.core
    states = min(states, len(core.A))

    def compute() -> _Hankel:
        system = leading_states(core, states)
        powers = full.powers if states == len(core.A) else powers_of(system.A)
        return _Hankel(system, powers, full.form.weights[:states], full.doublings + 1)

    return full.remember(("hankel", states), compute)


def _factor_error(covariance: HostArray) -> float:
    """How many ε of each input's deviation `psd_factor` can be off. A weak direction costs more."""
    deviations = np.sqrt(np.abs(np.diag(covariance)))[:, None]
    strengths = np.linalg.norm(psd_factor(covariance) / np.where(deviations, deviations, 1), axis=0)
    return 4 * len(covariance) ** 2 / strengths.min(where=strengths > 0, initial=1)


def lower_bounds(full: FullOrderModel, ball: CovarianceSet, order: int) -> HostArray:
    """Bounds for every order from 0 to n. The covariance and the window are tuned for `order`."""
    bounds = np.zeros(len(full.matrices.A) + 1)
    if order >= full.minimal_order or not full.form.weights.any():
        return bounds
    # Any covariance in the ball and any window give a bound, so a truncation may choose them.
    small = _hankel(full, 2 * order + 24)
    symmetric, *boxes = _windows(small.blocks)
    covariance = small.hardest_covariance(symmetric, ball, order)
    plain = small.right(boxes[0].columns, covariance)
    scores = {box: small.tails(box, plain)[order] for box in boxes}
    scores[symmetric] = small.tails(symmetric, small.right(symmetric.columns, covariance))[order]
    window = max(scores, key=scores.__getitem__)

    whole = _hankel(full, len(full.core.A))
    tails = whole.tails(window, whole.right(window.columns, covariance))
    # Rounding perturbs the normal form by about ε for each step that the system remembers.
    B = full.core.B
    scale = np.linalg.norm(B, axis=0) @ np.sqrt(np.abs(np.diag(covariance)))
    rounding = (2.0**whole.blocks + 10 * len(B) + _factor_error(covariance)) * EPSILON * scale
    bounds[: len(tails)] = np.maximum(np.sqrt(tails) - rounding, 0) ** 2 * (1 - 1e-7)
    return bounds
