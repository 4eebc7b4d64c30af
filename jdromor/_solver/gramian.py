"""The objective for inputs that are independent from step to step, with no filter.

For an output-normal pair, let Y be its cross Gramian with the system. Then B̂ = YᵀB minimises M in
the Loewner order. It is the best B̂ for every covariance at once, and need not be searched for.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdromor._ambiguity.ambiguity_set import AmbiguitySet
from jdromor._ambiguity.gelbrich import square_root
from jdromor._evaluation.mismatch import output_energy
from jdromor._linalg import batched_linalg, doubling, implicit
from jdromor._linalg.arrays import AnyArray, constant, namespace, symmetric_part
from jdromor._linalg.normal_form import Triple, error_from_projection, principal_directions
from jdromor._linalg.tabulated import Tabulated
from jdromor._solver.objective import TURN_DAMPING, Evaluator, Fit, Gradient, Iterate, Objective
from jdromor._solver.pairs import Pair


class MeanTerm(NamedTuple):
    """The input's mean ū, in the units of the discrete equivalent."""

    mean: AnyArray
    response: AnyArray  # the system's steady-state response to it
    whitener: AnyArray  # about Q^(−1/2)
    time_constant: AnyArray  # the system's slowest, in steps

    @classmethod
    def of(
        cls, mean: AnyArray, response: AnyArray, typical: AnyArray, squarings: AnyArray
    ) -> "MeanTerm":
        xp = namespace(mean, typical)
        values, vectors = batched_linalg.eigh(typical)
        values = xp.maximum(values, 1e-10 * xp.maximum(values[-1], constant(mean @ mean)))
        whitener = vectors / xp.sqrt(xp.where(values > 0, values, 1)) @ vectors.T
        return cls(mean, response, whitener, xp.where(mean.any(), 2.0**squarings, xp.inf))


class GramianObjective(Objective):
    """The further variables are a tilt for each input, and matter only with a mean.

    Attributes:
        system: The output-normal system, or a projection of it.
        differentiable_system: The same in its given coordinates, if it has derivatives.
        missing: The part of M that a projection lacks, taken as constant.
        ball: One ambiguity set. Its mean is not read.
        typical: A covariance that stands for the ball in the preconditioner.
    """

    system: Tabulated
    differentiable_system: Triple | None
    missing: AnyArray
    ball: AmbiguitySet
    typical: AnyArray
    mean_term: MeanTerm | None

    def start(self, pair: Pair, capacity: int, fit: Fit | None = None) -> Iterate:
        if fit is None:  # in balanced coordinates, rounding in large states spares the small ones
            B = self.system.best_model(*pair).B
            pair = pair.restricted(self.principal_axes(pair.A, B, self.typical))
        return Iterate.of(pair, capacity, 0 * self.typical[0])

    def principal_axes(self, A: AnyArray, B: AnyArray, covariance: AnyArray) -> AnyArray:
        return principal_directions(A, B @ square_root(covariance))[0]

    def fit(self, pair: Array, extra: Array, cutoff: Array) -> tuple[Fit, Gradient, tuple]:
        (A, C), system = jnp.split(pair, [pair.shape[1]]), self.system
        B, M, Y = _by_projection(system, A, C)
        slopes, (fit, nominal) = jax.grad(self._cost, range(5), has_aux=True)(A, C, extra, B, M)
        by_A, by_C, by_extra, by_B, by_M = slopes
        # M is a constant less B̂ᵀB̂, and B̂ = YᵀB. The adjoint of Y's equation is a cross Gramian.
        X = doubling.cross_controllability(system.tables, A, by_B - 2 * B @ by_M)
        by_pair = jnp.vstack([by_A + Y.T @ system.system.A @ X, by_C + system.system.C @ X])
        return fit, (by_pair, by_extra), (nominal,)

    def smooth_fit(self, pair: Array, extra: Array, evaluate: Evaluator) -> Fit:
        A, C = jnp.split(pair, [pair.shape[1]])
        B, M, _ = _by_projection(*constant((self.system, A, C)))
        system = self.differentiable_system or self.system
        B, M = implicit.with_derivatives_of(_by_gramians, (B, M), system, A, C)
        return self._cost(A, C, extra, B, M)[1][0]

    def _cost(
        self, A: Array, C: Array, extra: Array, B: Array, M: Array
    ) -> tuple[Array, tuple[Fit, Array]]:
        """Return the cost, the fit and the nominal error. B̂ and M are the best for zero mean."""
        offset = jnp.zeros(())
        if self.mean_term is not None:
            change, offset = _absorb_mean(A, B, C, extra, self.mean_term)
            B, M = B + change, M + change.T @ change
        M = symmetric_part(M + self.missing)
        worst, covariance = jax.value_and_grad(self.ball.worst_error)(M)
        worst, nominal = worst + offset, jnp.sum(M * self.ball.covariance) + offset
        cost = self.merit(worst, nominal) + self.settling_penalty(A)
        direct = jnp.zeros((len(C), len(M)))
        fit = Fit(Triple(A, B, C), direct, cost, worst, covariance, jnp.array(False))
        return cost, (fit, nominal)

    def preconditioner(self, frame: Array, fit: Fit, work: tuple) -> Array:
        """The Gauss–Newton Hessian of each row of a turn is the controllability Gramian."""
        (A, B, _), (scale, share) = fit.model, self.sensitivities(jnp.asarray(fit.error), *work)
        covariance = share * self.typical + (1 - share) * self.ball.covariance
        hessian = 2 * doubling.lyapunov(A, B @ covariance @ B.T) * scale
        hessian += jnp.diag(TURN_DAMPING + 1e-12 * jnp.diag(hessian))
        return batched_linalg.inverse_cholesky(hessian) * jnp.any(frame[:, : len(A)] != 0, axis=0)

    def step(self, preconditioner: Array, scaled: Array) -> tuple[Array, Array]:
        turn, tilt = jnp.split(scaled, [len(scaled) - len(self.typical)])
        return turn.reshape(-1, len(preconditioner)) @ preconditioner, tilt

    def settling_penalty(self, A: Array) -> Array:
        """Each mode may be as slow as the system's slowest, and one about ten times slower."""
        if self.mean_term is None:
            return jnp.zeros(())
        memory = jnp.trace(implicit.lyapunov(A, jnp.eye(len(A))))
        states = jnp.sum(jnp.any(A != 0, axis=0))  # a state of padding adds 1 to the memory
        allowed = self.mean_term.time_constant * (states / 2 + 5) + len(A) - states
        return jnp.maximum(jnp.log(memory) - jnp.log(allowed), 0) ** 2


def _by_projection(system: Tabulated, A: Array, C: Array) -> tuple[Array, Array, Array]:
    """Return the best B̂ and its M, free of cancellation, and Y."""
    Y, outside = system.split(A, C)
    B = Y.T @ system.system.B
    # One step of iterative refinement, because the pair is output normal only to rounding.
    B += Y.T @ (system.system.B - Y @ B) - outside @ B
    return B, error_from_projection(system.system, B, Y, outside), Y


def _by_gramians(system: Triple | Tabulated, A: Array, C: Array) -> tuple[Array, Array]:
    """The textbook formulas for B̂ and M: poor values for good models, but the right derivatives."""
    if isinstance(system, Tabulated):  # it is a constant
        B = system.best_model(A, C).B
        return B, -B.T @ B
    B = implicit.sylvester(system.A.T, A.T, system.C.T @ C).T @ system.B
    return B, output_energy(system) - B.T @ B


def _absorb_mean(A: Array, B: Array, C: Array, tilt: Array, term: MeanTerm) -> tuple[Array, Array]:
    """Trade variance for steady-state accuracy. Return the change of B̂, and the squared offset.

    At a covariance Q the best change of B̂ is w zᵀ, with z = Q⁻¹ū and w from a ridge regression.
    The worst Q is not known in advance, so `tilt` lets the solver adjust z.
    """
    whitened = term.whitener @ term.mean
    z = term.whitener @ (whitened + jnp.linalg.norm(jax.lax.stop_gradient(whitened)) * tilt)
    strength, identity = z @ term.mean, jnp.eye(len(A))
    reach = C @ batched_linalg.inverse(identity - A)
    miss = term.response - reach @ (B @ term.mean)
    w = batched_linalg.solve(identity + jnp.abs(strength) * reach.T @ reach, reach.T @ miss)
    return jnp.outer(w, z), jnp.sum((miss - strength * reach @ w) ** 2)
