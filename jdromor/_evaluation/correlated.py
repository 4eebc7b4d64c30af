"""The traced worst case over correlated inputs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._ambiguity.peaks import rule_for_every_radius
from jdromor._ambiguity.spectrum import Gains, dual_function, gains_of, worst_input
from jdromor._evaluation.mismatch import error_response, mismatch
from jdromor._evaluation.prepared import Prepared
from jdromor._linalg import implicit
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace


class SampledError(NamedTuple):
    """One model's error at nodes that serve every ball with one filter."""

    angles: Array
    gains: Gains  # a constant
    response: Array  # the same as that of `gains`, with derivatives
    steady: Array  # (G − Ĝ) at frequency 0, without the filter
    finite: Array


def sampled_error(
    prepared: Prepared, model: StateSpace, shaping: StateSpace | None
) -> SampledError:
    """Sample (G − Ĝ)W at nodes that resolve its peaks, for the filter W = `shaping`."""
    error, finite = error_response(prepared, model, shaping)
    rule = rule_for_every_radius(jax.lax.stop_gradient(error), for_derivatives=True)
    angles, weights = map(jnp.asarray, cayley.over_frequency(rule, prepared._constants.shift))
    response = error.at(angles)
    gains = gains_of(*jax.lax.stop_gradient((response, weights)))
    return SampledError(angles, gains, response, mismatch(prepared, model).gain, finite)


def worst_of_ball(
    found: SampledError, ball: WassersteinBall, *, continuous: bool
) -> tuple[Array, Array]:
    """Return the worst case, and the covariance of the noise that attains it."""
    offset = found.steady[:, 0] * 0 if ball.mean is None else found.steady @ ball.mean
    # At a radius of 0, `maximum` would pass on only half of a derivative.
    nominal, radius = ball.covariance, jnp.where(ball.radius < 0, 0, ball.radius)
    worst = worst_input(found.gains, *jax.lax.stop_gradient((nominal, radius, offset)))
    error, covariance = implicit.with_derivatives_of(
        lambda constants, *free: dual_function(*jax.lax.stop_gradient(constants), *free),
        (jnp.asarray(worst.error), jnp.asarray(worst.covariance(found.gains))),
        (found.gains, worst),
        *(found.response, nominal, radius, offset),
    )
    finite = found.finite & (ball.radius >= 0)
    # A signal of finite power leaves the intensity of white noise as it is.
    covariance = nominal if continuous else jnp.where(finite, covariance, nominal)
    return jnp.where(finite, error, jnp.inf), covariance
