"""Correlated balls at their extremes: no radius, no noise, and sharp resonances."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import random_system

import jdromor as jd

NOTHING = jd.StateSpace([[-1.0]], [[0.0]], [[0.0]], dt=0)


def resonance(point, damping, noise):
    """The worst case of 1 / (s² + damping s + stiffness), at a stiffness and a radius."""
    system = jd.StateSpace.from_second_order([[1.0]], damping, point[0] * jnp.eye(1), [1.0], [1.0])
    ball = jd.WassersteinBall(noise, point[1], correlated=True)
    return jd.worst_case(system, NOTHING, ball).error


def test_derivatives_at_a_sharp_resonance_are_right_or_nan():
    slope = jax.value_and_grad(resonance)
    program = jax.jit(jax.jacfwd(lambda *given: (slope(*given)[1], slope(*given)), has_aux=True))

    def at(stiffness, radius, damping, noise):
        hessian, (value, slopes) = program(
            np.array([stiffness, radius]), np.eye(1) * damping, noise
        )
        return jax.device_get((value, slopes, hessian))

    for damping, noise in ((0.02, 0.01), (0.002, 0.01), (0.002, 100.0)):
        low, middle, high = (at(k, 1.0, damping, noise) for k in (1.97, 2.0, 2.03))
        assert middle[1][0] == pytest.approx((high[0] - low[0]) / 0.06, rel=1e-3)
        curvature = (high[0] + low[0] - 2 * middle[0]) / 0.03**2
        assert middle[2][0, 0] == pytest.approx(curvature, rel=1e-2)

    # Without noise, the error is the squared peak 1 / (c² (k − c² / 4)), for c = 0.2.
    _, slopes, hessian = at(2.0, 1.0, 0.2, 0.0)
    assert slopes[0] == pytest.approx(-25 / 1.99**2, rel=1e-3)
    assert np.isnan(hessian[0, 0])

    # A small radius adds 2ρ √(∫|G|⁴ dω/2π), and the integral is (c² + k) / (4c³k³).
    assert at(2.0, 0.0, 0.2, 1.0)[1][1] == pytest.approx(2 * (2.04 / 4 / 0.4**3) ** 0.5, rel=1e-4)


def test_a_design_for_tones_alone_is_as_good_as_one_for_a_little_noise():
    system = random_system(3, n=8)
    tones, noisy = (jd.WassersteinBall(q * np.eye(2), 1, correlated=True) for q in (0, 1e-4))
    start = jd.balanced_truncation(system, 2)
    rival = jd.certify(system, jd.refine(system, start, noisy).model, tones)
    assert jd.refine(system, start, tones).bound <= 1.005 * rival
