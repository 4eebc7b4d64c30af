"""The lower bound, against models whose worst case is known."""

import numpy as np
import pytest
import scipy.signal
from spectra import exact_worst_case

import jdromor as jd


@pytest.mark.parametrize("filter_order", range(1, 7))
def test_the_lower_bound_holds_behind_a_butterworth_filter(filter_order):
    cos, sin = np.cos(2.5), np.sin(2.5)
    system = jd.StateSpace(0.99 * np.array([[cos, -sin], [sin, cos]]), [1, 0], [1, 0], dt=1)
    shaping = scipy.signal.dlti(*scipy.signal.butter(filter_order, 0.4))
    ball = jd.WassersteinBall(1, 0.5, filter=shaping)
    exact = exact_worst_case(system, jd.StateSpace(0, 0, 0, dt=1), ball)
    assert 0 < jd.lower_bound(system, ball, 1) <= exact
