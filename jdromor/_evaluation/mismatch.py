"""The traceable core of the evaluators: M and the steady-state gain error of one model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdromor._evaluation.prepared import Constants, Prepared
from jdromor._linalg import doubling, implicit
from jdromor._linalg.arrays import symmetric_part
from jdromor._linalg.normal_form import Triple, steady_gain
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace


class Mismatch(NamedTuple):
    """Where the error is infinite, `finite` is false and the matrices are harmless stand-ins."""

    matrix: Array
    gain: Array
    finite: Array


def mismatch(prepared: Prepared, model: StateSpace) -> Mismatch:
    system, constants = prepared.system, jax.lax.stop_gradient(prepared._constants)
    given = Triple(model.A, model.B, model.C)
    frozen_image = cayley.to_discrete(jax.lax.stop_gradient(given), constants.shift)
    finite = constants.stable & doubling.decay(frozen_image.A).stable
    # Swapping out an unstable A before any solve keeps the rest of a batch, and gradients, clean.
    stand_in = 0.0 if constants.shift is None else -constants.shift * jnp.eye(model.order)
    image = cayley.to_discrete(
        given._replace(A=jnp.where(finite, model.A, stand_in)), constants.shift
    )

    if prepared._traced:
        full = cayley.to_discrete(Triple(system.A, system.B, system.C), constants.shift)
        full = jax.tree.map(lambda matrix: jnp.where(constants.stable, matrix, 0), full)
        accurate = _by_projection(constants, jax.lax.stop_gradient(image))
        matrix, gain = implicit.with_derivatives_of(_by_gramians, accurate, full, image)
    else:
        matrix, gain = _by_projection(constants, image)

    direct = system.D - model.D
    if constants.shift is None:
        matrix += direct.T @ direct
    else:  # white noise that reaches the output directly has infinite variance
        finite &= jnp.all(direct == 0)
    return Mismatch(
        symmetric_part(matrix), cayley.gain_scale(constants.shift) * gain + direct, finite
    )


def _by_projection(constants: Constants, model: Triple) -> tuple[Array, Array]:
    """Free of cancellation, and O(n² r). The system is a constant."""
    return constants.normal.error_matrix(model), constants.gain - steady_gain(model)


def _by_gramians(system: Triple, model: Triple) -> tuple[Array, Array]:
    """The textbook formula: poor values for good models, but smooth in the system too."""
    cross = system.B.T @ implicit.sylvester(system.A.T, model.A.T, system.C.T @ model.C) @ model.B
    matrix = output_energy(system) + output_energy(model) - cross - cross.T
    return matrix, steady_gain(system) - steady_gain(model)


def output_energy(system: Triple) -> Array:
    """BᵀWB."""
    return system.B.T @ implicit.lyapunov(system.A.T, system.C.T @ system.C) @ system.B
