"""A model whose parameters are free, for training with any loss and any optimiser."""

from __future__ import annotations

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jdromor._evaluation.prepared import System, dense_form, prepare
from jdromor._linalg import batched_linalg, doubling, implicit
from jdromor._linalg.arrays import is_traced
from jdromor._linalg.normal_form import Triple, orthonormal_columns, principal_directions
from jdromor._precision import standard_promotion
from jdromor._systems import cayley
from jdromor._systems.matrices import known_matrices
from jdromor._systems.stability import poles_of, require_stable
from jdromor._systems.state_space import StateSpace

# The weakest state counts as at least this share of the model, or no step would move the others.
_WEAKEST = 1e-6
# Exponents and the arguments of sinh stop here, so that nothing overflows.
_LARGEST_EXPONENT = 40.0


class _Reference(eqx.Module):
    """The model from which the parameters are measured, and their units.

    Every leaf is a numerator over √(1 + denominator²). Both are stored very large, so that an
    optimiser's steps and weight decay leave the reference in place, although its leaves are free.
    """

    frame: Float[Array, "states+outputs states+outputs"]  # [A; C], and its orthogonal complement
    B: Float[Array, "states inputs"]
    D: Float[Array, "outputs inputs"]
    log_turn_units: Float[Array, " states"]
    unit: Float[Array, ""]  # of B and D
    log_shift: Float[Array, ""]  # of the Cayley transform, in continuous time
    denominator: Float[Array, ""]


class StableModel(eqx.Module):
    """An Equinox module whose array leaves are free: any values of them give a stable model.

    Make one with `from_state_space`, train it with any loss of `to_state_space()`, and keep that
    `StateSpace`. The model is output normal, AᵀA + CᵀC = I, so its poles cannot leave the unit
    circle. A continuous model is the Cayley transform of such a one, and its D is held fixed.

    A step of 1 in any parameter changes the response by about as much as the weakest state of the
    first model adds to it. So Adam at a rate of 1e-2 suits a start that is already a fair model.

    Attributes:
        turn: Rotates [A; C] towards its orthogonal complement.
        input_change, feedthrough_change: Are added to B and D.
        dt: The sampling period, or 0 for continuous time.
    """

    turn: Float[Array, "outputs states"]
    input_change: Float[Array, "states inputs"]
    feedthrough_change: Float[Array, "outputs inputs"]
    _reference: _Reference
    dt: float = eqx.field(static=True)
    _fixed_feedthrough: tuple[float, ...] | None = eqx.field(static=True, default=None)

    @classmethod
    def from_state_space(cls, model: System) -> StableModel:
        """Return the parameters of one stable model. This works under `jit` and `vmap`.

        Args:
            model: The start. If it is traced and continuous, its D is a leaf that must not move.

        Returns:
            Parameters whose `to_state_space()` has its response and order, in other coordinates.
        """
        model = dense_form(model)
        if is_traced(model):
            refusal = "from_state_space has no derivative. Differentiate by the StableModel."
            model = implicit.without_derivative(model, refusal)
        if known := known_matrices(model):
            require_stable("the model", poles_of(known[0].A, continuous=model.dt == 0))
        constants = prepare(model)._constants
        reference = _reference(constants.normal.system, model.D, constants.shift, constants.stable)
        # Any other D would let white noise through to the output, and make the error infinite.
        fixed = tuple(known[1].ravel().tolist()) if known and model.dt == 0 else None
        turn, B, D = (jnp.zeros(matrix.shape) for matrix in (model.C, model.B, model.D))
        return cls(turn, B, D, reference, model.dt, fixed)

    @jax.jit
    @standard_promotion()
    def to_state_space(self) -> StateSpace:
        """Return the stable model that the parameters stand for."""
        (outputs, order), scale = self.turn.shape, jnp.hypot(1, self._reference.denominator)
        reference = jax.tree.map(lambda leaf: leaf / scale, self._reference)
        # Zeros stand for a chain of delays.
        frame = _orthonormal(reference.frame + np.roll(np.eye(order + outputs), 1, 0) / scale)
        half = _sinh(self.turn) * jnp.exp(_clipped(reference.log_turn_units)) / 2
        # This reflection is the Cayley transform of the turn, and is orthonormal for any values.
        axes = _orthonormal(jnp.vstack([jnp.eye(order), half]))
        pair = 2 * frame @ axes @ axes[:order].T - frame[:, :order]
        B = reference.B + reference.unit * _sinh(self.input_change)
        D = reference.D + reference.unit * _sinh(self.feedthrough_change) * (self.dt > 0)
        if self._fixed_feedthrough is not None:
            D = np.reshape(self._fixed_feedthrough, D.shape)
        shift = None if self.dt else jnp.exp(_clipped(reference.log_shift))
        model = Triple(pair[:order], B, pair[order:])
        # A state that no output sees can lie on the boundary. Then all poles are drawn inwards.
        rounded = cayley.to_discrete(cayley.from_discrete(model, shift), shift).A
        stable = doubling.decay(jax.lax.stop_gradient(rounded)).stable
        model = model._replace(A=model.A * jnp.where(stable, 1, 1 - jnp.finfo(B.dtype).eps ** 0.3))
        return StateSpace(*cayley.from_discrete(model, shift), D, dt=self.dt)


@jax.jit
@standard_promotion()
def _reference(normal: Triple, D: Array, shift: Array | None, stable: Array) -> _Reference:
    """Balance an output-normal model, and choose the units.

    A change δ of a row of B changes the response by ‖δ‖ in the H2 norm, and a turn δ of a state by
    ‖δ‖ times that state's Hankel value.
    """
    order, size = len(normal.A), len(normal.A) + len(normal.C)
    pair = jnp.pad(jnp.vstack([normal.A, normal.C]), ((0, 0), (0, size - order)))
    # The complement, and the columns of states that carry nothing, start in no special direction.
    generic = np.random.default_rng(0).standard_normal((size, size))
    frame = orthonormal_columns(jnp.where(pair.any(axis=0), pair, generic))
    axes, hankel_values = principal_directions(frame[:order, :order], normal.B)
    change = jax.scipy.linalg.block_diag(axes, jnp.eye(size - order))
    frame, B = change.T @ frame @ change, jnp.where(stable, axes.T @ normal.B, jnp.nan)
    sizes = jnp.linalg.norm(B, axis=1)
    unit = jnp.where(sizes.any(), jnp.maximum(sizes.min(), _WEAKEST * sizes.max()), 1)
    log_turn_units = jnp.log(unit / jnp.maximum(hankel_values, unit))
    log_shift, large = jnp.log(1.0 if shift is None else shift), 1 / jnp.finfo(B.dtype).eps
    frame -= np.roll(np.eye(size), 1, 0) / large
    leaves = frame, B, D, log_turn_units, unit, log_shift, jnp.ones(())
    return _Reference(*(large * leaf.astype(B.dtype) for leaf in leaves))


def _clipped(exponent: Array) -> Array:
    return jnp.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)


def _sinh(parameter: Array) -> Array:
    """Steps are fine near the reference, and grow in proportion to the distance from it."""
    return jnp.sinh(_clipped(parameter))


@jax.custom_jvp
@standard_promotion()
def _orthonormal(matrix: Array) -> Array:
    return orthonormal_columns(matrix)


@_orthonormal.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    Q = _orthonormal(*primals)
    change = tangents[0] @ batched_linalg.inverse(jnp.triu(Q.T @ primals[0]))
    inside = Q.T @ change
    return Q, change + Q @ (jnp.tril(inside, -1) - jnp.tril(inside, -1).T - inside)
