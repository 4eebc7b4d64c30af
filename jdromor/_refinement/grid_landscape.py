"""The worst case as a sum over fixed frequencies, with its gradient and curvature."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array
from jaxtyping import Complex, Float

from jdromor._ambiguity.maximum import maximise
from jdromor._ambiguity.spectrum import gains_of, worst_input
from jdromor._linalg.arrays import AnyArray, HostArray, as_complex, namespace
from jdromor._linalg.circle import adjoint
from jdromor._linalg.normal_form import Triple
from jdromor._linalg.resolvent import rows_at, times_real
from jdromor._linalg.tabulated import Tabulated
from jdromor._refinement.objective import Fit, Landscape
from jdromor._refinement.pairs import Pair
from jdromor._refinement.steady_state import SteadyState

# How wrong the rule may be about the model's own Gramian: to ask for new nodes, and to refuse.
_STALE, _UNSAFE = 0.02, 0.2
_CRESTS = 2
_DAMPING, _RIDGE = 1e-2, 1e-12


class _Crests(NamedTuple):
    """The error's largest squared gains μ at each node, where a correlated input gathers."""

    inputs: Complex[Array, "nodes inputs crests"]  # the system's, for a unit singular vector
    outputs: Complex[Array, "nodes outputs crests"]  # the error that those cause
    heights: Float[Array, "nodes crests"]  # μ / λ
    stiffness: Float[Array, "nodes crests"]  # the second derivative of d(λ) by μ

    def curvature(self, *factors: tuple[Array, Array]) -> Array:
        """What they add to the Hessian, for steps X that change the response by left X right.

        A crest is stiff only against rising above the others, since λ follows them all.
        """
        parts = [
            jnp.einsum("kca,kbc->kcab", adjoint(self.outputs) @ left, right @ self.inputs).real
            for left, right in factors
        ]
        roots = jnp.sqrt(self.stiffness).ravel()
        slopes = 2 * roots[:, None] * jnp.hstack([one.reshape(len(roots), -1) for one in parts])
        common = roots * self.heights.ravel()
        slopes -= jnp.outer(common, common @ slopes) / (common @ common + 1e-300)
        return slopes.T @ slopes


class _Work(NamedTuple):
    """At each node."""

    basis: Array  # [L, I], with Ĝ − D = L B̂ + (D̂ − D)
    states: Array  # (zI − Â)⁻¹B̂
    power: Array  # of the worst input, weight included
    crests: _Crests | None


class GridLandscape(Landscape):
    """Node 0 is frequency 0."""

    points: AnyArray
    factors: AnyArray  # from the response of an image to that of its original
    shares: AnyArray  # weights for the mean over the circle
    weights: AnyArray  # for the integral over frequency
    system: AnyArray
    shaping: AnyArray
    nominal: AnyArray
    radius: AnyArray
    mean: AnyArray
    steady: SteadyState
    correlated: bool = eqx.field(static=True)

    def basis(self, A: AnyArray, C: AnyArray) -> AnyArray:
        xp = namespace(A)
        rows = self.factors[:, None, None] * rows_at(
            xp.asarray(C), xp.asarray(A), xp.asarray(self.points)
        )
        identity = xp.broadcast_to(xp.eye(len(C), dtype=rows.dtype), (len(rows), len(C), len(C)))
        return xp.concatenate([rows, identity], axis=2)

    def error(self, basis: AnyArray, extra: AnyArray) -> tuple[AnyArray, AnyArray]:
        """F at the nodes, and the error that the mean causes."""
        miss = self.system - times_real(basis, extra)
        return miss @ self.shaping, miss[0].real @ self.mean

    def _power(self, noise: AnyArray, mean: AnyArray) -> AnyArray:
        """Of the input at each node, from that of the filter's input."""
        xp = namespace(noise)
        power = self.shaping @ noise @ adjoint(self.shaping)
        constant = xp.outer(mean, mean) + self.steady.pull(xp.diagonal(power.real.sum(axis=0)))
        return xp.concatenate([power[:1] + as_complex(constant)[None], power[1:]])

    def least_squares(self, pair: Pair, covariance: HostArray) -> HostArray:
        """The best B̂ and D̂ for noise of this covariance."""
        basis, inputs = self.basis(*pair), len(self.mean)
        power = self._power(self.weights[:, None, None] * covariance + 0j, self.mean)
        live = np.r_[np.ones(pair.order * inputs), np.tile(self.steady.free, len(pair.C))]
        units = _units(_metric(adjoint(basis) @ basis, power), live)
        extra = np.zeros((basis.shape[2], inputs))
        for _ in range(3):  # the normal equations lose digits, which repeating wins back
            miss = self.system - times_real(basis, extra)
            slope = np.tensordot(basis.conj(), miss @ power, ((0, 1), (0, 1))).real
            extra += (units.T @ (units @ slope.ravel())).reshape(extra.shape)
        return extra

    def fit(self, system: Tabulated | None, pair: Array, extra: Array) -> tuple[Fit, _Work]:
        order, extra = pair.shape[1], extra.reshape(len(pair), -1)
        model, direct = self.steady.enforced(
            Triple(pair[:order], extra[:order], pair[order:]), extra[order:]
        )
        A, B, C = jax.lax.stop_gradient(model)
        basis, points = jnp.asarray(self.basis(A, C)), jnp.asarray(self.points)
        states = rows_at(B.T, A.T, points).swapaxes(1, 2)
        error, offset = self.error(basis, jax.lax.stop_gradient(jnp.vstack([B, direct])))
        value, noise, bias, crests = self._worst(jnp.asarray(error), jnp.asarray(offset))

        # The worst input is held fixed for the gradient, which is then linear in the model.
        mean = self.mean + self.shaping[0].real @ bias
        pull = jnp.asarray(error @ noise @ adjoint(self.shaping))
        pull = pull.at[0].add(as_complex((offset + error[0].real @ bias)[:, None] * mean[None]))
        by_extra = jnp.tensordot(basis.conj(), pull, ((0, 1), (0, 1))).real
        moved = pull @ adjoint(states)
        by_A = jnp.tensordot(basis[:, :, :order].conj(), moved, ((0, 1), (0, 1))).real
        by_C = jnp.tensordot(self.factors.conj(), moved, 1).real
        change = jnp.sum(by_extra * jnp.vstack([model.B, direct]))
        change += jnp.sum(by_A * model.A) + jnp.sum(by_C * model.C)
        cost = jnp.log(value + 1e-300) - 2 * (change - jax.lax.stop_gradient(change)) / (
            value + 1e-300
        )

        # An output-normal pair has ⟨L*L⟩ = I. The rule agrees only while it resolves the poles.
        rows = basis[:, :, :order] / jnp.where(self.shares > 0, self.factors, 1)[:, None, None]
        seen = jnp.einsum("k,kia->a", self.shares, rows.real**2 + rows.imag**2)
        doubt = jnp.max(
            jnp.abs(seen / (jnp.diag(self.steady.gramian(A, C)) + 1e-300) - 1) * (seen > 0)
        )
        cost = jnp.where(doubt < _UNSAFE, cost + self.steady.slowness(model.A), jnp.inf)
        fit = Fit(model, direct, cost, value, jnp.eye(len(self.mean)), doubt > _STALE)
        return fit, _Work(basis, states, jnp.asarray(self._power(noise, mean)), crests)

    def _worst(self, error: Array, offset: Array) -> tuple[Array, Array, Array, _Crests | None]:
        """The worst case, the noise's power at each node, its bias, and the crests."""
        nominal, radius = jnp.asarray(self.nominal), jnp.asarray(self.radius)
        if not self.correlated:
            M = jnp.einsum("k,kij->ij", self.weights, (adjoint(error) @ error).real)
            value, covariance = maximise(M, nominal[None], radius[None])
            noise = as_complex(self.weights[:, None, None] * covariance)
            return value[0] + offset @ offset, jnp.asarray(noise), jnp.zeros(len(M)), None
        gains = gains_of(error, self.weights)
        worst = worst_input(gains, nominal, radius, offset)
        power, top = jnp.asarray(worst.power(gains)), slice(-_CRESTS, None)
        vectors, heights = jnp.asarray(gains.vectors), jnp.asarray(worst.reciprocal * gains.values)
        stiffness = 2 * worst.reciprocal * jnp.abs(power.diagonal(0, 1, 2))
        stiffness /= jnp.maximum(1 - heights, 1e-3)
        directions = vectors[:, :, top]
        crests = _Crests(
            jnp.asarray(self.shaping) @ directions,
            error @ directions,
            heights[:, top],
            stiffness[:, top],
        )
        noise = vectors @ power @ adjoint(vectors)
        return jnp.asarray(worst.error), jnp.asarray(noise), jnp.asarray(worst.bias), crests

    def units(self, frame: Array, fit: Fit, work: object) -> Array:
        """A turn K changes the response by Θ K (zI − Â)⁻¹B̂, where Θ is the pair's all-pass."""
        assert isinstance(work, _Work)
        basis, states, power, crests = work
        order, outputs = states.shape[1], basis.shape[1]
        all_pass = times_real(basis[:, :, :order], frame[:order, order:])
        all_pass += self.factors[:, None, None] * as_complex(frame[None, order:, order:])
        left = jnp.concatenate([all_pass, basis], axis=2)
        left, driven = adjoint(left) @ left, states @ power
        turns = _metric(left[:, :outputs, :outputs], driven @ adjoint(states))
        mixed = _metric(left[:, :outputs, outputs:], driven)
        rest = _metric(left[:, outputs:, outputs:], power)
        metric = 2 * jnp.block([[turns, mixed], [mixed.T, rest]])
        if crests is not None:
            unit = jnp.eye(len(self.mean), dtype=basis.dtype)
            metric += crests.curvature((all_pass, states), (basis, unit))
        metric /= fit.error + 1e-300
        metric += jnp.diag(jnp.where(jnp.arange(len(metric)) < len(turns), _DAMPING, 0))
        alive = jnp.any(frame[:, :order] != 0, axis=0).astype(frame.dtype)
        live = (
            jnp.tile(alive, outputs),
            jnp.repeat(alive, len(self.mean)),
            jnp.tile(self.steady.free, outputs),
        )
        return jnp.asarray(_units(metric, jnp.concatenate(live)))

    def step(self, units: Array, scaled: Array) -> tuple[Array, Array]:
        outputs, inputs = self.system.shape[1:]
        order = (len(scaled) - outputs * inputs) // (outputs + inputs)
        turn, extra = jnp.split(scaled @ units, [outputs * order])
        return turn.reshape(outputs, order), extra


def _metric(left: AnyArray, right: AnyArray) -> AnyArray:
    """The matrix of the form Re Σ tr(Xᵀ left Y right*) over the nodes, for X and Y by rows."""
    xp = namespace(left, right)
    parts = [xp.concatenate([one.real, one.imag]) for one in (left, right)]
    blocks = xp.tensordot(*parts, (0, 0)).swapaxes(1, 2)
    return blocks.reshape(left.shape[1] * right.shape[1], -1)


def _units(metric: AnyArray, live: AnyArray) -> AnyArray:
    """U with UᵀU the inverse of the metric, among the variables that are live and matter."""
    xp, diagonal = namespace(metric), metric.diagonal()
    scale = live / xp.sqrt(xp.where(diagonal > 0, diagonal, xp.inf))
    identity = xp.eye(len(metric))
    scaled = metric * scale[None] * scale[:, None] + xp.diag(xp.where(scale > 0, _RIDGE, 1))
    solver = jax.scipy if xp is jnp else scipy
    return (
        solver.linalg.solve_triangular(xp.linalg.cholesky(scaled), identity, lower=True)
        * scale[None]
    )
