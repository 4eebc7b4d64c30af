"""The objective for the balls that no Gramian describes: a sum over frequencies.

It serves filters, correlated inputs and a matched steady-state gain. The nodes are fitted to the
poles of the system, the filter and the model, and are then held while the model moves a little.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jdromor._ambiguity.gelbrich import square_root
from jdromor._ambiguity.maximum import maximise
from jdromor._ambiguity.spectrum import gains_of, worst_input
from jdromor._linalg import batched_linalg
from jdromor._linalg.arrays import AnyArray, as_complex, in_any_lane, namespace
from jdromor._linalg.circle import adjoint
from jdromor._linalg.normal_form import Triple
from jdromor._linalg.resolvent import times_real
from jdromor._solver.nodes import Nodes, Responses
from jdromor._solver.objective import (
    TINY,
    TURN_DAMPING,
    Evaluator,
    Fit,
    Gradient,
    Iterate,
    Objective,
    padded,
)
from jdromor._solver.pairs import Pair
from jdromor._solver.steady_state import SteadyState

# How wrong the nodes may be about the model's own Gramian: to ask for new ones, and to refuse.
_STALE, _UNSAFE = 0.02, 0.2
# How many of the error's singular values at a node can compete for a correlated input.
_PEAKS_PER_NODE = 2


class _Peaks(NamedTuple):
    """The error's largest squared gains μ at each node, where a correlated input gathers."""

    inputs: Complex[Array, "nodes inputs peaks"]  # the system's, for a unit singular vector
    outputs: Complex[Array, "nodes outputs peaks"]  # the error that those cause
    heights: Float[Array, "nodes peaks"]  # μ / λ
    stiffness: Float[Array, "nodes peaks"]  # the second derivative of the dual function by μ

    def curvature(self, *factors: tuple[Array, Array]) -> Array:
        """Return what they add to the Hessian, for steps X that change Ĝ by left X right.

        A peak is stiff only against rising above the others, since λ follows them all.
        """
        parts = [
            jnp.einsum("kca,kbc->kcab", adjoint(self.outputs) @ left, right @ self.inputs).real
            for left, right in factors
        ]
        roots = jnp.sqrt(self.stiffness).ravel()
        slopes = 2 * roots[:, None] * jnp.hstack([one.reshape(len(roots), -1) for one in parts])
        common = roots * self.heights.ravel()
        slopes -= jnp.outer(common, common @ slopes) / (common @ common + TINY)
        return slopes.T @ slopes


class QuadratureObjective(Objective):
    """The further variables are the rows of B̂ and of D̂ − D.

    Attributes:
        nominal, radius, mean: The ball's.
        typical: A covariance of the noise that stands for the ball, for the first B̂ and D̂.
        fine: Whether a correlated ball gets the nodes to polish a model, or only to rank starts.
        nodes: None until `around` has fitted them.
    """

    responses: Responses
    nominal: AnyArray
    radius: AnyArray
    mean: AnyArray
    typical: AnyArray
    steady: SteadyState
    correlated: bool = eqx.field(static=True)
    fine: bool = eqx.field(static=True)
    nodes: Nodes | None = None

    @property
    def resolution(self) -> float:
        return (1e-5 if self.fine else 1e-4) if self.correlated else 0.0

    def around(self, iterate: Iterate) -> Self:
        order = len(iterate.frame) - self.responses.system.values.shape[1]
        spare = (96 + 12 * order if self.fine else 32 + 4 * order) if self.correlated else 0
        A, C = iterate.frame[:order, :order], iterate.frame[order:, :order]
        nodes = self.responses.around(A, C, iterate.extra.reshape(len(iterate.frame), -1), spare)
        return dataclasses.replace(self, nodes=nodes)

    def start(self, pair: Pair, capacity: int, fit: Fit | None = None) -> Iterate:
        if fit is None:
            pair, coefficients = self._least_squares(pair)
        else:
            coefficients = np.vstack([fit.model.B, fit.direct])
        return Iterate.of(pair, capacity, padded(coefficients, pair.order, capacity).ravel())

    def principal_axes(self, A: AnyArray, B: AnyArray, covariance: AnyArray) -> AnyArray:
        return _principal_axes(self.responses.at(self.responses.system.rule), A, B, covariance)

    def _least_squares(self, pair: Pair) -> tuple[Pair, AnyArray]:
        """Return the pair in balanced coordinates, and its best B̂ and D̂ for the typical noise."""
        xp, nodes = namespace(*pair), self.responses.around(*pair, None, 0)
        rows, identity = xp.split(nodes.basis(*pair), [pair.order], axis=2)
        white = _inner(rows, nodes.weights[:, None, None] * nodes.system)
        axes = _principal_axes(nodes, pair.A, white, self.typical)
        basis = xp.concatenate([times_real(rows, axes), identity], axis=2)
        noise = as_complex(nodes.weights[:, None, None] * self.typical)
        power = self._input_power(nodes, noise, xp.outer(self.mean, self.mean))
        live = xp.concatenate([xp.ones(white.size), xp.tile(self.steady.free, len(pair.C))])
        root = _inverse_root(_kronecker_sum(adjoint(basis) @ basis, power), live)
        found = xp.zeros((basis.shape[2], len(self.mean)))
        for _ in range(3):  # the normal equations lose digits, which repeating wins back
            slope = _inner(basis, nodes.difference(basis, found) @ power)
            found = found + (root.T @ (root @ slope.ravel())).reshape(found.shape)
        return pair.restricted(axes), found

    def _input_power(self, nodes: Nodes, noise: AnyArray, constant: AnyArray) -> AnyArray:
        """Return the input's power at each node, from that of the noise and of a constant input."""
        xp = namespace(noise)
        power = nodes.shaping @ noise @ adjoint(nodes.shaping)
        constant = constant + self.steady.stiffness(xp.diagonal(power.real.sum(axis=0)))
        return xp.concatenate([power[:1] + as_complex(constant)[None], power[1:]])

    def _model(self, pair: Array, extra: Array) -> tuple[Triple, Array]:
        order, coefficients = pair.shape[1], extra.reshape(len(pair), -1)
        model = Triple(pair[:order], coefficients[:order], pair[order:])
        return self.steady.enforced(model, coefficients[order:], self.responses.factors[0])

    def smooth_fit(self, pair: Array, extra: Array, evaluate: Evaluator) -> Fit:
        model, direct = self._model(pair, extra)
        error = evaluate(model, direct)
        cost = jnp.log(error + TINY) + self.settling_penalty(model.A)
        return Fit(model, direct, cost, error, jnp.eye(len(self.mean)), jnp.array(False))

    def fit(self, pair: Array, extra: Array, cutoff: Array) -> tuple[Fit, Gradient, tuple]:
        nodes = self.nodes
        assert nodes is not None
        (model, direct), pull_back = jax.vjp(self._model, pair, extra)
        order, (A, B, C) = pair.shape[1], model
        basis = nodes.basis(A, C)
        difference = nodes.difference(basis, jnp.vstack([B, direct]))
        error, offset = difference @ nodes.shaping, difference[0].real @ self.mean
        worst, nominal, worst_noise = self._worst_case(nodes, error, offset)
        penalty, penalty_slope = jax.value_and_grad(self.settling_penalty)(A)
        # An output-normal pair has ⟨L*L⟩ = I. The nodes agree only while they resolve its poles.
        rows = basis[:, :, :order]
        seen = jnp.einsum("k,kia->a", nodes.weights, rows.real**2 + rows.imag**2)
        exact = jnp.diag(self.steady.observability_gramian(A, C))
        defect = jnp.max(jnp.abs(seen / (exact + TINY) - 1) * (seen > 0))
        cost = jnp.where(defect < _UNSAFE, self.merit(worst, nominal) + penalty, jnp.inf)

        @jax.jit  # so that it is traced only once
        def derivatives() -> tuple[Gradient, tuple]:
            """The gradient is that of the error for one fixed input (Danskin's theorem).

            That is the worst input, mixed with the nominal one if there is a limit.
            """
            (noise, bias, peaks), (scale, share) = worst_noise(), self.sensitivities(worst, nominal)
            noise = share * noise + (1 - share) * nodes.weights[:, None, None] * self.nominal
            mean, states = jnp.asarray(self.mean), nodes.states(A, B)
            biased = mean + nodes.shaping[0].real @ bias
            constant = share * jnp.outer(biased, biased) + (1 - share) * jnp.outer(mean, mean)
            residual = jnp.asarray(error @ noise @ adjoint(nodes.shaping))
            residual = -2 * scale * residual.at[0].add(difference[0] @ constant)
            by_state, by_rows = residual @ adjoint(states), _inner(basis, residual)
            by_C = jnp.tensordot(nodes.factors.conj(), by_state, 1).real
            by_model = Triple(penalty_slope + _inner(rows, by_state), by_rows[:order], by_C)
            power = self._input_power(nodes, noise, constant)
            return pull_back((by_model, by_rows[order:])), (states, power, peaks, scale, share)

        zeros = partial(jax.tree.map, jnp.zeros_like, derivatives.eval_shape())
        gradient, work = jax.lax.cond(in_any_lane(cost <= cutoff), derivatives, zeros)
        fit = Fit(model, direct, cost, worst, jnp.eye(len(self.mean)), defect > _STALE)
        return fit, gradient, (basis, *work)

    def _worst_case(
        self, nodes: Nodes, error: AnyArray, offset: AnyArray
    ) -> tuple[Array, Array, Callable[[], tuple[AnyArray, AnyArray, _Peaks | None]]]:
        """Return the worst and the nominal error, and a function that describes the worst noise.

        That gives its power at each node, its bias, and the peaks at which it gathers.
        """
        nominal, radius = jnp.asarray(self.nominal), jnp.asarray(self.radius)
        if not self.correlated:
            M = _inner(error, nodes.weights[:, None, None] * error)
            (value,), (covariance,) = maximise(jnp.asarray(M), nominal[None], radius[None])
            noise, steady = as_complex(nodes.weights[:, None, None] * covariance), offset @ offset
            independent = noise, jnp.zeros(len(M)), None
            return value + steady, jnp.sum(M * nominal) + steady, lambda: independent
        gains = gains_of(error, nodes.weights)
        worst = worst_input(gains, nominal, radius, offset)

        def correlated() -> tuple[AnyArray, AnyArray, _Peaks]:
            power, top = jnp.asarray(worst.power(gains)), slice(-_PEAKS_PER_NODE, None)
            vectors, heights = (
                jnp.asarray(gains.vectors),
                jnp.asarray(worst.reciprocal * gains.values),
            )
            stiffness = 2 * worst.reciprocal * jnp.abs(power.diagonal(0, 1, 2))
            stiffness /= jnp.maximum(1 - heights, 1e-3)
            inputs, outputs = (
                jnp.asarray(one @ vectors[:, :, top]) for one in (nodes.shaping, error)
            )
            peaks = _Peaks(inputs, outputs, heights[:, top], stiffness[:, top])
            return vectors @ power @ adjoint(vectors), worst.bias, peaks

        return jnp.asarray(worst.error), jnp.asarray(worst.nominal_error), correlated

    def preconditioner(self, frame: Array, fit: Fit, work: tuple) -> Array:
        """A turn K changes the response by Θ K (zI − Â)⁻¹B̂, where Θ is the pair's all-pass."""
        assert self.nodes is not None
        basis, states, power, peaks, scale, share = work
        order, outputs = states.shape[1], basis.shape[1]
        all_pass = times_real(basis[:, :, :order], frame[:order, order:])
        all_pass += self.nodes.factors[:, None, None] * as_complex(frame[None, order:, order:])
        left = jnp.concatenate([all_pass, basis], axis=2)
        left, driven = adjoint(left) @ left, states @ power
        turns = _kronecker_sum(left[:, :outputs, :outputs], driven @ adjoint(states))
        mixed = _kronecker_sum(left[:, :outputs, outputs:], driven)
        rest = _kronecker_sum(left[:, outputs:, outputs:], power)
        hessian = 2 * jnp.block([[turns, mixed], [mixed.T, rest]])
        if peaks is not None:
            identity = jnp.eye(len(self.mean), dtype=basis.dtype)
            hessian += share * peaks.curvature((all_pass, states), (basis, identity))
        damping = np.where(np.arange(len(hessian)) < len(turns), TURN_DAMPING, 0)
        alive = jnp.any(frame[:, :order] != 0, axis=0).astype(frame.dtype)
        live = (
            jnp.tile(alive, outputs),
            jnp.repeat(alive, len(self.mean)),
            jnp.tile(self.steady.free, outputs),
        )
        return jnp.asarray(
            _inverse_root(scale * hessian + jnp.diag(damping), jnp.concatenate(live))
        )

    def step(self, preconditioner: Array, scaled: Array) -> tuple[Array, Array]:
        outputs, inputs = self.responses.system.values.shape[1:]
        order = (len(scaled) - outputs * inputs) // (outputs + inputs)
        turn, extra = jnp.split(scaled @ preconditioner, [outputs * order])
        return turn.reshape(outputs, order), extra

    def settling_penalty(self, A: Array) -> Array:
        return self.steady.penalty(A)


def _inner(left: AnyArray, right: AnyArray) -> AnyArray:
    """Return Re Σ left* right, over the nodes."""
    return namespace(left, right).tensordot(left.conj(), right, ((0, 1), (0, 1))).real


def _principal_axes(nodes: Nodes, A: AnyArray, B: AnyArray, covariance: AnyArray) -> AnyArray:
    xp = namespace(A, covariance)
    driven = times_real(nodes.states(A, B) @ nodes.shaping, square_root(covariance))
    rows = (xp.sqrt(nodes.shares)[:, None, None] * driven.swapaxes(1, 2)).reshape(-1, len(A))
    return batched_linalg.svd(xp.vstack([rows.real, rows.imag]))[2].T


def _kronecker_sum(left: AnyArray, right: AnyArray) -> AnyArray:
    """Return the matrix of the form Re Σ tr(Xᵀ left Y right*) over the nodes, for X, Y by rows."""
    xp = namespace(left, right)
    parts = [xp.concatenate([one.real, one.imag]) for one in (left, right)]
    blocks = xp.tensordot(*parts, (0, 0)).swapaxes(1, 2)
    return blocks.reshape(left.shape[1] * right.shape[1], -1)


def _inverse_root(hessian: AnyArray, live: AnyArray) -> AnyArray:
    """Return W with WᵀW the inverse of the Hessian, among the variables that are live."""
    xp, diagonal = namespace(hessian), hessian.diagonal()
    scale = live / xp.sqrt(xp.where(diagonal > 0, diagonal, xp.inf))
    ridge = max(1e-12, 100 * float(np.finfo(hessian.dtype).eps))
    scaled = hessian * scale[None] * scale[:, None] + xp.diag(xp.where(scale > 0, ridge, 1))
    return batched_linalg.inverse_cholesky(scaled) * scale[None]
