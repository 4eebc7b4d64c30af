"""Errors for the nominal input, output by output, and weights on the outputs."""

import numpy as np
import pytest
import scipy.sparse
from reference import matrices
from spectra import exact_worst_case
from support import coloured_ball, random_system

import jdromor as jd

UNITS = np.array([1e4, 3e-5])
BALLS = {"white": (False, False), "filtered": (False, True), "correlated": (True, True)}


def rescaled(system, factors):
    A, B, C, D = matrices(system)
    return jd.StateSpace(A, B, C * np.c_[factors], D * np.c_[factors], dt=system.dt)


def pair(dt):
    A, B, C, _ = matrices(random_system(1, dt=dt))
    system = jd.StateSpace(A, B, C, np.eye(2) * dt, dt=dt)
    return rescaled(system, UNITS), rescaled(jd.balanced_truncation(system, 2), UNITS)


def nominal_squares(system, model, ball):
    centre = jd.WassersteinBall(ball.covariance, 0, mean=ball.mean, filter=ball.filter)
    return np.array(
        [exact_worst_case(rescaled(system, e), rescaled(model, e), centre) for e in np.eye(2)]
    )


@pytest.mark.parametrize("weights", [None, [0.3, 7e8], "relative"])
@pytest.mark.parametrize("dt", [1.0, 0.0])
@pytest.mark.parametrize("kind", BALLS)
def test_weights_enter_the_bound_but_not_the_percentages(kind, dt, weights):
    system, model = pair(dt)
    ball = coloured_ball(0, dt, BALLS[kind][0], shaped=BALLS[kind][1], mean=True)
    errors = nominal_squares(system, model, ball)
    outputs = nominal_squares(system, rescaled(model, [0, 0]), ball)
    found = jd.evaluate(system, model, ball, output_weights=weights)
    np.testing.assert_allclose(found.output_errors, np.sqrt(errors / outputs), rtol=1e-6)
    assert found.relative_nominal_error == pytest.approx(np.sqrt(errors.sum() / outputs.sum()))

    factors = outputs**-0.5 if weights == "relative" else np.array(weights or [1, 1])
    exact = exact_worst_case(rescaled(system, factors), rescaled(model, factors), ball)
    assert exact <= found.bound <= 1.001 * exact
    assert found.nominal_error == pytest.approx(errors @ factors**2)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("equal", "2 in all"),
        ([1, 2, 3], r"shape \(3,\)"),
        ([1, 0], "select"),
        ([1, np.nan], "finite"),
        ("relative", "output 1 .* is zero"),
    ],
)
def test_weights_that_cannot_be_used_are_refused(weights, message):
    system, model = (rescaled(one, [1, 0]) for one in pair(1.0))
    with pytest.raises(jd.InputError, match=message):
        jd.evaluate(system, model, jd.WassersteinBall(np.eye(2), 1), output_weights=weights)


@pytest.mark.parametrize("correlated", [False, True])
def test_any_error_is_infinitely_large_beside_no_output(correlated):
    silent, ball = jd.StateSpace(0.5, 1, 0, dt=1), jd.WassersteinBall(1, 0.5, correlated=correlated)
    found = jd.evaluate(silent, jd.StateSpace(0.5, 1, [[[1]], [[0]]], dt=1), ball)
    for ratios in (found.relative_error, found.relative_nominal_error, found.output_errors[:, 0]):
        assert list(ratios) == [np.inf, 0]


def test_the_nominal_error_of_a_compression_is_not_passed_off_as_the_systems():
    line = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(60, 60)) * 3600
    system = jd.SparseSystem(line, np.eye(60)[5], np.eye(60)[40], dt=0)
    ball = jd.WassersteinBall(1, 0.5)
    with pytest.warns(jd.Notice) as notices:
        result = jd.reduce(system, ball, 59)
    assert any("nominal errors include" in str(one.message) for one in notices)
    exact = jd.evaluate(system.to_dense(), result.model, ball)
    assert 1e-28 < exact.nominal_error <= result.nominal_error <= result.bound
    assert exact.relative_nominal_error <= result.relative_nominal_error
