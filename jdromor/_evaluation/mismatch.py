"""The traceable core of the evaluators: one model's M, steady-state error and response."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdromor._evaluation.prepared import Constants, Prepared
from jdromor._linalg import circle, doubling, implicit
from jdromor._linalg.arrays import symmetric_part
from jdromor._linalg.circle import Rational, adjoint
from jdromor._linalg.eigenvalues import eigenvalues
from jdromor._linalg.normal_form import Triple, steady_gain
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace


class Mismatch(NamedTuple):
    """A model's error matrix M, and its steady-state error G − Ĝ at frequency 0.

    Where the error is infinite, `finite` is false and the matrices are finite placeholders.
    """

    matrix: Array
    gain: Array
    finite: Array


def stable_equivalent(system: StateSpace, shift: Array | None) -> tuple[Triple[Array], Array]:
    """Return a system's discrete equivalent, and whether it is stable.

    Swapping out an unstable A before any solve keeps the rest of a batch, and gradients, clean.
    """
    given = Triple(system.A, system.B, system.C)
    stable = doubling.decay(cayley.to_discrete(jax.lax.stop_gradient(given), shift).A).stable
    placeholder = 0.0 if shift is None else -shift * jnp.eye(system.order)
    discrete = cayley.to_discrete(given._replace(A=jnp.where(stable, system.A, placeholder)), shift)
    return discrete, jnp.asarray(stable)


def discrete_equivalent(prepared: Prepared) -> Triple[Array]:
    """Return the system in discrete time and in its own coordinates, with its derivatives."""
    system, constants = prepared.system, jax.lax.stop_gradient(prepared._constants)
    full = cayley.to_discrete(Triple(system.A, system.B, system.C), constants.shift)
    return jax.tree.map(lambda matrix: jnp.where(constants.stable, matrix, 0), full)


def mismatch(prepared: Prepared, model: StateSpace, shaping: StateSpace | None = None) -> Mismatch:
    """Compare one model with the system. With a `shaping` filter, M is for that filter's input."""
    system, constants = prepared.system, jax.lax.stop_gradient(prepared._constants)
    discrete, finite = stable_equivalent(model, constants.shift)
    finite &= constants.stable
    if prepared._traced:
        accurate = _by_projection(constants, jax.lax.stop_gradient(discrete))
        matrix, gain = implicit.with_derivatives_of(
            _by_gramians, accurate, discrete_equivalent(prepared), discrete
        )
    else:
        matrix, gain = _by_projection(constants, discrete)

    direct = system.D - model.D
    if shaping is not None:
        error, finite = error_response(prepared, model, shaping)
        weights = cayley.over_frequency(error.rule, constants.shift).weights
        matrix = jnp.einsum("k,kij->ij", weights, (adjoint(error.values) @ error.values).real)
    elif constants.shift is None:
        matrix += direct.T @ direct
    else:  # white noise that reaches the output directly has infinite variance
        finite &= jnp.all(direct == 0)
    return Mismatch(
        symmetric_part(matrix), cayley.gain_scale(constants.shift) * gain + direct, finite
    )


def error_response(
    prepared: Prepared, model: StateSpace, shaping: StateSpace | None
) -> tuple[Rational, Array]:
    """Return (G − Ĝ)W on the unit circle, and whether the error is finite."""
    constants = jax.lax.stop_gradient(prepared._constants)
    normal, shift = constants.normal.system, constants.shift
    discrete, finite = stable_equivalent(model, shift)
    through = direct = prepared.system.D - model.D
    # What can be differentiated twice has its poles counted three times.
    poles = [(eigenvalues(normal.A), 3 if prepared._traced else 1), (eigenvalues(discrete.A), 3)]
    if shaping is not None:
        shaper, stable = stable_equivalent(shaping, shift)
        poles.append((eigenvalues(shaper.A), 3))
        finite, through = finite & stable, direct @ shaping.D

    def of_system(system: Triple[Array], *nodes: Array | None) -> Array:
        shift, angles = jax.lax.stop_gradient(nodes)
        zero = jnp.zeros((len(system.C), system.B.shape[1]))
        return cayley.response(system, zero, shift, jnp.asarray(angles))

    def response(angles: Array) -> Array:
        full = of_system(normal, shift, angles)
        if prepared._traced:
            full = implicit.with_derivatives_of(
                of_system, full, discrete_equivalent(prepared), shift, angles
            )
        error = full - cayley.response(discrete, -direct, shift, angles)
        return (
            error if shaping is None else error @ cayley.response(shaper, shaping.D, shift, angles)
        )

    if shift is not None:
        finite &= jnp.all(through == 0)
    return circle.interpolant(response, poles), finite & constants.stable


def _by_projection(constants: Constants, model: Triple) -> tuple[Array, Array]:
    """Return M and the steady-state error, in O(n² r) and without cancellation.

    The system is a constant here.
    """
    return constants.normal.error_matrix(model), constants.gain - steady_gain(model)


def _by_gramians(system: Triple, model: Triple) -> tuple[Array, Array]:
    """Return M and the steady-state error by the textbook formula.

    It loses digits for a good model, but it can be differentiated by the system too.
    """
    cross = system.B.T @ implicit.sylvester(system.A.T, model.A.T, system.C.T @ model.C) @ model.B
    matrix = output_energy(system) + output_energy(model) - cross - cross.T
    return matrix, steady_gain(system) - steady_gain(model)


def output_energy(system: Triple) -> Array:
    """Return BᵀWB, where W is the observability Gramian."""
    return system.B.T @ implicit.lyapunov(system.A.T, system.C.T @ system.C) @ system.B
