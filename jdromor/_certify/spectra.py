"""The input that attains a model's worst case, frequency by frequency."""

import equinox as eqx
import numpy as np
from jaxtyping import Complex, Float

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._certify.posing import pose_workable
from jdromor._certify.stability import UnboundedError
from jdromor._errors import InputError
from jdromor._evaluation.full_order import FINE
from jdromor._evaluation.plants import comparable
from jdromor._evaluation.prepared import System, full_order_model
from jdromor._linalg.arrays import to_host
from jdromor._linalg.circle import adjoint
from jdromor._linalg.enclosure import VerificationError
from jdromor._precision import require_float64
from jdromor._systems.frequency import Response, grid_for, steady_gain
from jdromor._systems.splitting import constant
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers


class WorstSpectrum(eqx.Module):
    """The system's worst input: noise of a spectral density, plus a tone, plus a constant.

    Densities are scaled so that white noise of covariance (or intensity) Q has the density Q.

    Attributes:
        frequencies: In radians per unit time.
        density: That of the worst input.
        nominal: That of the input at the centre of the ball.
        error_response: That of the system less the model.
        tone_frequency: Where the error's gain peaks, if there is a tone.
        tone_power: The tone's covariance, with its phases. It is zero unless the nominal noise
            misses the direction of that peak.
        mean: The ball's mean, plus the bias that the worst input adds to it.
    """

    frequencies: Float[np.ndarray, " nodes"]
    density: Complex[np.ndarray, "nodes inputs inputs"]
    nominal: Complex[np.ndarray, "nodes inputs inputs"]
    error_response: Complex[np.ndarray, "nodes outputs inputs"]
    tone_frequency: float
    tone_power: Complex[np.ndarray, "inputs inputs"]
    mean: Float[np.ndarray, " inputs"]


def worst_spectrum(
    system: System, model: System, ball: WassersteinBall, frequencies: Numbers | None = None
) -> WorstSpectrum:
    """Return the spectrum of the input in the ball that gives this model its largest error.

    For a correlated ball the noise has the density TQ̄T*, with T = λ(λI − F*F)⁻¹, where F is the
    error behind the filter. For any other ball its density is the worst covariance.

    Args:
        system: The full system.
        model: One model of it, whose error is finite.
        ball: One ball.
        frequencies: In radians per unit time. The default ones resolve every peak.

    Returns:
        A `WorstSpectrum`, which describes that input at each of the frequencies.
    """
    require_float64("worst_spectrum")
    system, model = comparable(system, model, "worst_spectrum")
    full = full_order_model(system, "worst_spectrum", accuracy=FINE)
    certifiers = pose_workable(full, ball, "worst_spectrum")
    if ball.batch_shape:
        raise InputError(f"the ball has batch shape {ball.batch_shape}; pass one ball.")
    try:
        noise = certifiers[0].worst_noise(model)
    except (UnboundedError, VerificationError) as obstacle:
        raise InputError(
            f"no input is the worst, because the error is infinite: {obstacle}. Pass a model "
            "whose error is finite."
        ) from obstacle

    shaping = _filter_at(ball, model.dt)
    given, reduced, shaped = map(Response, (full.system, model, shaping))
    if frequencies is None:
        rates = grid_for(given, reduced, shaped)
        inside = (rates[0] < noise.frequencies) & (noise.frequencies < rates[-1])
        rates = np.union1d(rates, noise.frequencies[inside])
    else:
        rates = to_host(_checks.real_array("frequencies", frequencies)).ravel()
    error, W = given.at(rates) - reduced.at(rates), shaped.at(rates)
    gram = adjoint(error @ W) @ error @ W
    WT = W @ np.linalg.pinv(np.eye(W.shape[2]) - noise.reciprocal * gram, 1e-12, hermitian=True)
    (at_tone,) = shaped.at(np.array([noise.tone_frequency]))
    mean = steady_gain(shaping) @ noise.bias
    return WorstSpectrum(
        frequencies=rates,
        density=WT @ noise.covariance @ adjoint(WT),
        nominal=W @ to_host(ball.covariance) @ adjoint(W),
        error_response=error,
        tone_frequency=noise.tone_frequency,
        tone_power=at_tone @ noise.tone @ adjoint(at_tone),
        mean=mean if ball.mean is None else mean + to_host(ball.mean),
    )


def _filter_at(ball: WassersteinBall, dt: float) -> StateSpace:
    given = constant(np.eye(ball.n_inputs), dt) if ball.filter is None else ball.filter
    return StateSpace(given.A, given.B, given.C, given.D, dt=dt)
