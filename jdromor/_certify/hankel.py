"""Lower bounds on the error of every model of a given order.

Weight block row i of the Hankel matrix by √sᵢ and block column j by √tⱼ. If every sum
Σᵢ sᵢ tₖ₋ᵢ is at most 1, no Markov parameter counts more than once, so the squared Frobenius norm
of the error's matrix is at most its mean squared error. A model's matrix has rank at most r.
Hence, for any Q in the ball, the worst case is at least Σ_{i>r} σᵢ² of the system's matrix.

The weights are constant on the blocks 0, 1, 2–3, 4–7, … that doubling produces. They and Q are
chosen in plain float64, since any choice gives a bound. The bound itself is then computed for a
truncation of the system, with a bound on all rounding, less the truncation's certified error.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.special

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify.error_matrix import bound_error_matrix, error_matrix
from jdromor._certify.stability import ProvenStable, prove_system
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._evaluation.weighting import Filter, ShapedNoise, anticausal_factor
from jdromor._linalg.arrays import EPSILON, HostArray, psd_factor, round_up
from jdromor._linalg.conditioning import EnclosedSystem, limit_transient_growth
from jdromor._linalg.doubling import powers_of, updated_factor, weighted_gramian
from jdromor._linalg.enclosure import ROUND_UP, Enclosure
from jdromor._linalg.normal_form import Triple, leading_states, project
from jdromor._systems import cayley

_ASCENT_STEPS = 4
# The truncation's RMS error may be this share of the root of the lower bound.
_TRUNCATION_SHARE = 2e-3
# Once a power of A has a norm below this, the rest of the response adds under 1e-6 to a Gramian.
_DECAYED = 1e-3

Weights = tuple[float, ...]
_norm = np.linalg.norm


class _Window(NamedTuple):
    """The weights s and t, one of each for every block of steps."""

    rows: Weights
    columns: Weights


@functools.cache
def _windows(blocks: int) -> list[_Window]:
    """Return the symmetric window, then boxes of 1, 2, 4, … rows against all columns."""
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


class _Tuner:
    """Chooses the covariance and the window for a small output-normal system, in plain float64."""

    def __init__(self, system: Triple[np.ndarray], full: FullOrderModel) -> None:
        self.B, self.powers = system.B, powers_of(system.A)
        self.windows = _windows(full.doublings + 1)
        gramians = (weighted_gramian(self.powers, system.C, one.rows) for one in self.windows)
        self.left = np.array([psd_factor(one).T for one in gramians])

    def _right(self, window: _Window, factor: HostArray) -> HostArray:
        return psd_factor(weighted_gramian(self.powers.T, (self.B @ factor).T, window.columns))

    def hardest_covariance(self, covariances: CovarianceSet, order: int) -> HostArray:
        """The tail is concave in Q, so climb it by steps towards the worst case of its gradient."""
        window, left, highest = self.windows[0], self.left[0], -1.0
        covariance = best = covariances.typical
        for step in range(_ASCENT_STEPS if covariances.radius > 0 and len(best) > 1 else 0):
            vectors, values, _ = np.linalg.svd(left @ self._right(window, psd_factor(covariance)))
            if (tail := float(_norm(values[order:]))) > highest:
                best, highest = covariance, tail
            if step + 1 < _ASCENT_STEPS:
                lost = weighted_gramian(self.powers, vectors[:, order:].T @ left, window.columns)
                worst = covariances.worst(self.B.T @ lost @ self.B).covariance
                covariance = covariance + (worst - covariance) / (step + 1)
        return best

    def best_window(self, factor: HostArray, order: int) -> tuple[_Window, float]:
        """Return the window with the largest tail for this factor of Q, and that tail's root."""
        symmetric, box = (self._right(one, factor) for one in self.windows[:2])
        matrices = np.concatenate([self.left[:1] @ symmetric, self.left[1:] @ box])
        roots = _norm(np.linalg.svd(matrices, compute_uv=False)[:, order:], axis=1)
        return self.windows[np.argmax(roots)], float(roots.max())


class _Approximate(NamedTuple):
    """A computed matrix, and a bound on the Frobenius norm of its error."""

    value: HostArray
    error: float

    def stacked_on(self, other: "_Approximate") -> "_Approximate":
        """Return both sets of rows, turned by an orthogonal matrix into no more than a square."""
        rows, error = np.vstack([self.value, other.value]), math.hypot(self.error, other.error)
        if len(rows) <= rows.shape[1]:
            return _Approximate(rows, error)
        square = len(self.value) == rows.shape[1] and not np.tril(self.value, -1).any()
        turned = updated_factor(self.value, other.value) if square else np.linalg.qr(rows, mode="r")
        return _Approximate(np.asarray(turned), error + _backward_error(rows))


def _backward_error(matrix: HostArray) -> float:
    """Bound what rounding changes in a matrix that Householder reflections reduce, as in QR."""
    return (4 * max(matrix.shape) + 24) * min(matrix.shape) * EPSILON * float(_norm(matrix))


class _Truncation:
    """The leading states of the normal form, with bounds on the rounding in their Gramians."""

    def __init__(self, full: FullOrderModel, states: int) -> None:
        self.system = A, B, C = leading_states(full.core, states)
        enclosed = EnclosedSystem(
            Enclosure.exact(A), Enclosure.exact(B), Enclosure.exact(C), np.eye(states)
        )
        proven = ProvenStable(limit_transient_growth(enclosed))
        pair = prove_system(full), proven, Enclosure.exact(np.zeros_like(full.D))
        self.rough_error = error_matrix(*pair, refined=False)
        self.tight_error = functools.cache(lambda: bound_error_matrix(*pair))
        self.left = functools.cache(lambda rows: self.factor(_Approximate(C, 0.0), rows))
        # Each square of A, a bound on its spectral norm, and the error of a product with it.
        self._squares: list[tuple[HostArray, float, float]] = []
        power, norm, error = enclosed.A, float(_norm(A, 2)) + _backward_error(A), 0.0
        while len(self._squares) < full.doublings and norm > _DECAYED:
            self._squares.append((power.high, norm, error + (states + 2) * EPSILON * power.norm()))
            power = power.centre() @ power.centre()  # radii by entry would grow far faster
            error = (2 * norm + error) * error + float(_norm(power.radius))
            norm = min(norm * norm, power.norm() + error)

    def factor(self, C: _Approximate, weights: Weights, *, transpose: bool = False) -> _Approximate:
        """Return L with LᵀL ⪯ Σ wₖ (Aᵀ)ᵏ CᵀC Aᵏ, or the same for Aᵀ. Late terms are left out."""

        def weighted(rows: _Approximate, weight: float) -> _Approximate:
            error = rows.error + 2 * EPSILON * float(_norm(rows.value))
            return _Approximate(rows.value * weight**0.5, error * weight**0.5)

        plain, total = C, weighted(C, weights[0])
        steps = zip(filter(None, weights[1:]), self._squares, strict=False)
        for weight, (power, norm, rounding) in steps:
            error = norm * plain.error + rounding * float(_norm(plain.value))
            block = _Approximate(plain.value @ (power.T if transpose else power), error)
            plain, total = plain.stacked_on(block), total.stacked_on(weighted(block, weight))
        return total

    def tail_roots(self, window: _Window, B: _Approximate) -> HostArray:
        """Return a lower bound on the root of Σ_{i>r} σᵢ², for r = 0, 1, …, with this B."""
        left = self.left(window.rows)
        right = self.factor(_Approximate(B.value.T, B.error), window.columns, transpose=True)
        matrix, size = left.value @ right.value.T, _norm(right.value) + right.error
        error = _norm(left.value) * (right.error + len(B.value) * EPSILON * size)
        error += left.error * size + _backward_error(matrix)
        tails = np.cumsum(np.linalg.svd(matrix, compute_uv=False)[::-1] ** 2)[::-1]
        return np.sqrt(tails) / ROUND_UP - error * ROUND_UP


def _factor_within(covariances: CovarianceSet, target: HostArray) -> tuple[HostArray, HostArray]:
    """Return F with FFᵀ near `target` and below a covariance in the ball, and each entry's error.

    If ZᵀQ̄Z ⪯ I, then F₀ = Q̄Z has F₀F₀ᵀ ⪯ Q̄. Any F within the radius of F₀ is then allowed.
    """
    nominal, radius = covariances
    rounding, root = (len(nominal) + 4) * EPSILON, psd_factor(nominal)
    units = np.sqrt(np.where(np.diag(nominal) > 0, np.diag(nominal), np.inf))[:, None]
    strengths = np.sum((root / units) ** 2, axis=0)
    Z = root / units / units / np.where(strengths > 0, strengths, np.inf)
    overlaps = abs(Z.T @ nominal @ Z) + 4 * rounding * abs(Z.T) @ abs(nominal) @ abs(Z)
    Z = Z / np.sqrt(np.maximum(overlaps.sum(axis=1), 1) * ROUND_UP)  # by Gershgorin's theorem
    centre, goal = nominal @ Z, psd_factor(target)
    U, _, Vt = np.linalg.svd(goal.T @ centre)
    step = goal @ U @ Vt - centre
    step *= min(1.0, radius / ROUND_UP / (_norm(step) or 1.0))
    return centre + step, 2 * rounding * (abs(nominal) @ abs(Z) + abs(step))


def _truncation_within(
    full: FullOrderModel, F: HostArray, F_error: HostArray, wanted: float, states: int
) -> tuple[_Truncation, float]:
    """Return a truncation of at least so many states, and a bound on its RMS error for Q = FFᵀ."""

    def rms_error(M: Enclosure) -> float:
        rounding = 4 * len(F) ** 2 * EPSILON * abs(F) * (M.magnitude() @ abs(F))
        squares = np.sum(F * (M.high @ F) + rounding), np.sum(F_error * (M.magnitude() @ F_error))
        return float(np.sqrt(squares).sum()) * ROUND_UP

    # The states are sorted and output normal, so the tail of B suggests what is left out.
    dropped = np.sqrt(np.cumsum(np.sum((full.core.B @ F)[::-1] ** 2, axis=1)))
    states = round_up(max(states, int(np.sum(dropped > wanted / 4))), 16)
    while True:
        states = min(states, len(dropped))
        found = full.remember(("truncation", states), functools.partial(_Truncation, full, states))
        if (error := rms_error(found.rough_error.upper)) <= wanted:
            return found, error
        if states == len(dropped):
            return found, rms_error(found.tight_error().upper)
        states *= 2


def least_rms_errors(
    full: FullOrderModel, covariances: CovarianceSet, shaping: Filter | None, order: int
) -> HostArray:
    """Return, for each order from 0 to n, a root of a worst case that no model can get below.

    The noise is independent from step to step, and passes through `shaping`. The covariance and
    the window are tuned for `order`.
    """
    if order >= full.minimal_order or not full.form.weights.any():
        return _by_order(full, np.zeros(0))
    few = min(2 * order + 24, len(full.core.A))
    if shaping is not None:
        return _behind_filter(full, covariances, shaping, order, few)
    tuner = full.remember(("tuner", few), lambda: _Tuner(leading_states(full.core, few), full))
    F, F_error = _factor_within(covariances, tuner.hardest_covariance(covariances, order))
    window, estimate = tuner.best_window(F, order)
    truncation, distance = _truncation_within(full, F, F_error, _TRUNCATION_SHARE * estimate, few)
    B = truncation.system.B
    roots = truncation.tail_roots(window, _Approximate(B @ F, float(_norm(abs(B) @ F_error))))
    return _by_order(full, roots - distance)


def _behind_filter(
    full: FullOrderModel, covariances: CovarianceSet, shaping: Filter, order: int, few: int
) -> HostArray:
    """Return the same for the causal part of GV, where V is an anticausal factor of the input."""
    core, (F, F_error) = full.core, _factor_within(covariances, covariances.typical)
    V = anticausal_factor(ShapedNoise.from_factor(shaping, F))
    B = V.causal_input(core.A, core.B)
    tuner = _Tuner(project(core._replace(B=B), full.directions_of(B)[0][:, :few]), full)
    window, estimate = tuner.best_window(np.eye(B.shape[1]), order + V.weak_states)
    # Behind the filter, no error is larger than it is for white noise with this factor.
    above = np.diag(V.peak_gains * len(V.D) ** 0.5)
    wanted = _TRUNCATION_SHARE * estimate
    truncation, distance = _truncation_within(full, above, 0 * above, wanted, few)
    roots = truncation.tail_roots(window, _Approximate(V.causal_input(*truncation.system[:2]), 0))
    # V is not verified, so its rounding is only allowed for.
    share = V.rounding + np.max(_norm(F_error, axis=1) / (_norm(F, axis=1) + 1e-300))
    allowance = 4 * (share + 10 * len(B) * EPSILON) * _norm(core.B, axis=0) @ V.peak_gains
    return _by_order(full, roots[V.weak_states :] - distance - allowance)


def least_peak_gains(full: FullOrderModel, shaping: Filter | None, noises: int) -> HostArray:
    """Return, for each order from 0 to n, a gain that the filtered error of every model reaches.

    These are Hankel values. They are computed in plain float64, less an allowance for rounding.
    """
    V = anticausal_factor(ShapedNoise.from_factor(shaping, np.eye(noises)))
    B = cayley.controllability_input(full.core, full.shift)
    values = full.directions_of(V.causal_input(full.core.A, B))[1]
    share = 4 * (V.rounding + (2.0**full.doublings + 10 * len(B)) * EPSILON)
    allowance = share * (values[0] + _norm(B, axis=0) @ V.peak_gains)
    return _by_order(full, values[V.weak_states :] / ROUND_UP - allowance)


def _by_order(full: FullOrderModel, bounds: HostArray) -> HostArray:
    """Give every order from 0 to n a bound, which is zero where nothing better is known."""
    return np.pad(np.fmax(bounds, 0), (0, full.system.order + 1 - len(bounds)))
