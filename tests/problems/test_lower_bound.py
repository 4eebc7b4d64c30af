"""The lower bound, against models whose worst case is known."""

import numpy as np
import pytest
import scipy.signal
from spectra import exact_worst_case
from support import random_system

import jdromor as jd


@pytest.mark.parametrize("filter_order", range(1, 7))
def test_the_lower_bound_holds_behind_a_butterworth_filter(filter_order):
    cos, sin = np.cos(2.5), np.sin(2.5)
    system = jd.StateSpace(0.99 * np.array([[cos, -sin], [sin, cos]]), [1, 0], [1, 0], dt=1)
    shaping = scipy.signal.dlti(*scipy.signal.butter(filter_order, 0.4))
    ball = jd.WassersteinBall(1, 0.5, filter=shaping)
    exact = exact_worst_case(system, jd.StateSpace(0, 0, 0, dt=1), ball)
    assert 0 < jd.lower_bound(system, ball, 1) <= exact


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("bits", [4, 12, 24, 40])
def test_a_model_of_any_gain_may_cancel_what_the_inputs_share(bits, correlated):
    """With u = (w, w + 2⁻ᵏ z⁻¹w), the model 2ᵏ(u₂ − u₁)/(z − 0.5) of order 1 is exact."""
    system = jd.StateSpace([[0.5, 1], [0, 0]], [[0, 0], [1, 0]], [1, 0], dt=1)
    shaping = jd.StateSpace(0, 1, [[0], [2.0**-bits]], [[1], [1]], dt=1)
    assert (
        jd.lower_bound(system, jd.WassersteinBall(1, 0.5, filter=shaping, correlated=correlated), 1)
        == 0
    )


def test_a_filter_pole_too_weak_to_place_does_not_raise_the_lower_bound():
    """Now u₂ also holds a coloured u₃, which hides the delay. The exact model subtracts it."""
    system = jd.StateSpace([[0.5, 1], [0, 0]], [[0, 0, 0], [1, 0, 0]], [1, 0], dt=1)
    C, D = [[0, 0], [2.0**-60, 1], [0, 1]], [[1, 0], [1, 1], [0, 1]]
    shaping = jd.StateSpace(np.diag([0, 0.5]), np.eye(2), C, D, dt=1)
    assert jd.lower_bound(system, jd.WassersteinBall(np.eye(2), 0.5, filter=shaping), 1) == 0


@pytest.mark.parametrize("correlated", [False, True])
def test_a_filter_that_only_delays_leaves_the_lower_bound_as_it_is(correlated):
    system, delay = random_system(0, m=1), jd.StateSpace(0, 1, 1, dt=1)
    plain, delayed = (
        jd.lower_bound(system, jd.WassersteinBall(1, 0.5, filter=one, correlated=correlated), 2)
        for one in (None, delay)
    )
    assert delayed == pytest.approx(plain, rel=1e-6)
