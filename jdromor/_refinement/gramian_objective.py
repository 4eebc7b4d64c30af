"""The worst case as a function of a model's dynamics (Â, Ĉ) alone.

For an output-normal pair, ÂᵀÂ + ĈᵀĈ = I, the matrix B̂ = YᵀB minimises M in the Loewner order.
It is therefore the best B̂ for every covariance at once, and need not be searched for.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._ambiguity.maximum import maximise
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg import doubling, implicit
from jdromor._linalg.arrays import AnyArray, HostArray, psd_factor
from jdromor._linalg.normal_form import (
    Triple,
    error_from_projection,
    principal_directions,
    steady_gain,
)
from jdromor._linalg.tabulated import Tabulated
from jdromor._refinement.objective import Candidate, Fit, Landscape, Objective
from jdromor._refinement.pairs import Pair
from jdromor._refinement.surrogate import projected
from jdromor._systems import cayley

# Keeps steps bounded for states that carry almost nothing.
_DAMPING = 1e-2


class MeanTerm(NamedTuple):
    mean: AnyArray
    response: AnyArray  # of the system, in the steady state
    whitener: AnyArray  # about Q^(−1/2)
    horizon: AnyArray  # a soft cap on the model's Σ‖Âᵏ‖²


class GramianObjective(Objective):
    def __init__(
        self,
        full: FullOrderModel,
        system: Tabulated,
        covariances: CovarianceSet,
        mean: HostArray | None,
    ) -> None:
        self.full, self.covariances, self.mean = full, covariances, mean
        self.shared, self.proxy = system, jax.tree.map(np.asarray, system)
        self._typical = covariances.typical
        self._missing = np.zeros_like(self._typical)  # the part of M that `system` lacks

    def focused_on(self, candidate: Candidate) -> Objective | None:
        """Project the core on the spans of its two cross Gramians with the model.

        The error and its gradient depend on the core only through those, and through a constant.
        The rest of the basis holds the core's main directions, which give the curvature.
        """
        full, size, fit = self.full, len(self.proxy.system.A), candidate.fit
        if fit is None or not 2 * candidate.pair.order < size < len(full.core.A):
            return None
        core, model = full.tabulated_core, fit.model
        drive = core.system.B @ fit.covariance @ model.B.T
        X = doubling.sylvester_from_powers(full.powers, model.A, drive)
        main = full.directions(self.covariances.envelope)[0][:, :size]
        spans = np.hstack([core.cross_gramian(model.A, model.C), X, main])[:, :size]
        system = projected(full, np.linalg.qr(spans)[0])
        focused = GramianObjective(full, system, self.covariances, self.mean)
        focused._missing = core.error_matrix(model) - focused.proxy.error_matrix(model)
        return focused

    def landscape(self, candidate: Candidate, capacity: int) -> tuple[Landscape, Pair, HostArray]:
        pair, (nominal, radius) = candidate.pair, self.covariances
        # In balanced coordinates, rounding in large states spares the small ones.
        B = self.proxy.best_model(*pair).B @ psd_factor(self._typical)
        graded = pair.restricted(principal_directions(pair.A, B)[0])
        term = None if self.mean is None else self._mean_term(self.mean, pair.order)
        landscape = _GramianLandscape(nominal, np.array(radius), self._typical, self._missing, term)
        return landscape, graded, np.zeros(len(nominal))

    def _mean_term(self, mean: HostArray, order: int) -> MeanTerm:
        mean = cayley.gain_scale(self.full.shift) * mean
        values, vectors = np.linalg.eigh(self._typical)
        values = np.maximum(values, 1e-10 * max(values[-1], float(mean @ mean)) or 1.0)
        horizon = np.array(allowed_horizon(self.proxy, order) if mean.any() else 1e100)
        gain = self.full.remember("gain", lambda: steady_gain(self.full.core))
        return MeanTerm(mean, gain @ mean, vectors / values**0.5 @ vectors.T, horizon)


def allowed_horizon(system: Tabulated, order: int) -> float:
    """Each mode may be as slow as the system's slowest, and one about ten times slower."""
    # The time until the powers of A halve counts a dead time too, which no pole shows.
    time_constant = max(2.0 ** np.count_nonzero(system.tables.powers.sizes > 0.5), 2.0)
    return time_constant * (order / 2 + 5)


def slowness(A: Array, horizon: AnyArray) -> Array:
    """A pole near 1 could cancel the mean's error for free, at the price of never settling."""
    return jnp.maximum(jnp.log(jnp.trace(implicit.lyapunov(A, jnp.eye(len(A)))) / horizon), 0) ** 2


class _GramianLandscape(Landscape):
    """The further numbers are a `tilt`, one for each input, which matters only with a mean."""

    nominal: AnyArray
    radius: AnyArray
    typical: AnyArray
    missing: AnyArray
    mean_term: MeanTerm | None

    def fit(self, system: Tabulated | None, pair: Array, extra: Array) -> tuple[Fit, None]:
        assert system is not None
        full, order = system.system, pair.shape[1]
        A, C = pair[:order], pair[order:]
        Y, outside = system.split(A, C)
        B = Y.T @ full.B
        # One step of iterative refinement, because the pair is output normal only to rounding.
        B += jax.lax.stop_gradient(Y.T @ (full.B - Y @ B) - outside @ B)

        offset = penalty = jnp.zeros(())
        if self.mean_term is not None:
            B, offset = _absorb_mean(A, B, C, extra, self.mean_term)
            penalty = slowness(A, self.mean_term.horizon)

        M = error_from_projection(full, B, Y, outside) + self.missing
        value, covariance = maximise(
            M, *(jnp.asarray(one)[None] for one in (self.nominal, self.radius))
        )
        error, direct = value[0] + offset, jnp.zeros((len(C), len(M)))
        cost = jnp.log(error + 1e-300) + penalty
        return Fit(Triple(A, B, C), direct, cost, error, covariance[0], jnp.array(False)), None

    def units(self, frame: Array, fit: Fit, work: object) -> Array:
        """The Gauss–Newton Hessian of a turn is the model's controllability Gramian."""
        A, B, _ = fit.model
        metric = 2 * doubling.lyapunov(A, B @ self.typical @ B.T) / (fit.error + 1e-300)
        metric += jnp.diag(_DAMPING + 1e-12 * jnp.diag(metric))
        root = jnp.linalg.cholesky(metric)
        units = jax.scipy.linalg.solve_triangular(root, jnp.eye(len(A)), lower=True)
        return units * jnp.any(frame[:, : len(A)] != 0, axis=0)

    def step(self, units: Array, scaled: Array) -> tuple[Array, Array]:
        inputs = len(self.nominal)
        return scaled[:-inputs].reshape(-1, len(units)) @ units, scaled[-inputs:]


def _absorb_mean(A: Array, B: Array, C: Array, tilt: Array, term: MeanTerm) -> tuple[Array, Array]:
    """Trade variance for steady-state accuracy. Returns the new B̂ and the squared offset left.

    At a covariance Q the best change of B̂ is w zᵀ, with z = Q⁻¹ū and w from a ridge regression.
    The worst Q is not known in advance, so `tilt` lets the optimiser adjust z.
    """
    whitened = term.whitener @ term.mean
    z = term.whitener @ (whitened + jnp.linalg.norm(whitened) * tilt)
    strength = z @ term.mean
    identity = jnp.eye(len(A))
    reach = jnp.linalg.solve((identity - A).T, C.T).T
    miss = term.response - reach @ (B @ term.mean)
    w = jnp.linalg.solve(identity + jnp.abs(strength) * reach.T @ reach, reach.T @ miss)
    return B + jnp.outer(w, z), jnp.sum((miss - strength * reach @ w) ** 2)
