"""Valid problems at the edges of float64: extreme units, and covariances that are singular."""

import jax
import numpy as np
import pytest
import scipy.signal
from reference import gelbrich, matrices, precise_maximum, precise_worst_case
from support import random_system, static_pair

import jdromor as jd


@pytest.mark.parametrize(
    ("B", "C"), [(1e80, 1e-80), (1e-200, 1e200), (1, 1e-80), (1e-60, 1e-60), (1e60, 1e60)]
)
@pytest.mark.parametrize("dt", [1, 0])
def test_units_neither_void_nor_loosen_the_bound(B, C, dt):
    system, model = (jd.StateSpace(-a, B, C, dt=dt) for a in (0.9, 0.9 + 1e-9))
    ball = jd.WassersteinBall(1.0, 0.5, mean=[2.0])
    exact = precise_worst_case(system, model, ball)
    assert 0 < exact <= jd.certify(system, model, ball) <= (1 + 1e-5) * exact


@pytest.mark.parametrize("gain", [1e-145, 1e-152, 1e-170, 1e150, 1e170])
@pytest.mark.filterwarnings("ignore:the bound is true, but looser")
def test_a_bound_beyond_float64_is_still_a_bound(gain):
    system, model = (jd.StateSpace(a, 1, gain, dt=1) for a in (0.9, 0.9 + 1e-9))
    ball = jd.WassersteinBall(1e100 if gain < 1 else 1, 0)
    assert jd.certify(system, model, ball) >= precise_worst_case(system, model, ball) > 0


@pytest.mark.parametrize(("variance", "radius"), [(1, 1e-300), (1e280, 1), (1e20, 1e-310)])
def test_a_negligible_radius(variance, radius):
    pair, ball = static_pair(np.diag([2.0, 1])), jd.WassersteinBall(variance * np.eye(2), radius)
    assert jd.worst_case(*pair, ball).error == pytest.approx(3 * variance, rel=1e-14)
    assert 3 * variance <= jd.certify(*pair, ball) <= 3.00001 * variance


def test_an_overflowing_bound_is_infinite():
    assert jd.certify(*static_pair(np.eye(2)), jd.WassersteinBall(np.eye(2), 1e160)) == np.inf


@pytest.mark.parametrize(
    ("gain", "variance", "radius"), [(1, 1, 1e160), (1, 1e305, 1), (1e160, 1, 1), (1e-160, 1, 1)]
)
@pytest.mark.parametrize("reducer", [jd.reduce, jd.dromor, jd.lower_bound])
def test_reducers_ask_for_other_units(reducer, gain, variance, radius):
    A, B, C, _ = matrices(random_system(0))
    ball = jd.WassersteinBall(variance * np.eye(2), radius)
    with pytest.raises(ValueError, match="Rescale"):
        reducer(jd.StateSpace(A, B, gain * C, dt=1), ball, 2)


@pytest.mark.parametrize(
    ("gain", "spread"),
    [(1e115, 1), (1e-115, 1), (1, 1e115), (1, 1e-115), (1e-115, 1e115), (1e115, 1e-115)],
)
def test_reduce_scales_up_to_that_limit(gain, spread):
    A, B, C, _ = matrices(random_system(0))
    plain, scaled = (
        jd.reduce(
            jd.StateSpace(A, B, y * C, dt=1),
            jd.WassersteinBall(np.diag([1, 0.1]) * u * u, u, mean=[u, 0]),
            2,
        )
        for y, u in ((1, 1), (gain, spread))
    )
    for field in ("bound", "lower_bound", "nominal_error"):
        expected = getattr(plain, field) * (gain * spread) ** 2
        assert getattr(scaled, field) == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize("radius", [0, 0.1, 1e4])
def test_inputs_in_very_different_units(radius):
    units = np.array([1e3, 1e9, 1e6, 1])
    gains = np.array([[1, 2, 3, 4], [2, -1, 1, 3], [3, 1, -2, 1], [1, 1, 1, -1]]) / units
    idle = (0.0, np.zeros((1, 4)), np.zeros((4, 1)))
    pair = jd.StateSpace(*idle, gains, dt=1), jd.StateSpace(*idle, dt=1)
    ball = jd.WassersteinBall(np.diag(units**2), radius)
    exact, found = precise_worst_case(*pair, ball), jd.worst_case(*pair, ball)
    assert found.error == pytest.approx(exact, rel=1e-6)
    assert jd.expected_error(*pair, found.covariance) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("dent", [0, 1e-13])
@pytest.mark.parametrize("m", [2, 3, 8])
def test_the_worst_covariance_is_one_near_the_hard_case(m, dent):
    random = np.random.default_rng(m)
    turn = np.linalg.qr(random.standard_normal((m, m)))[0]
    M = np.diag(np.r_[2, np.linspace(1, 0.1, m - 1)])
    leaks = np.geomspace(1e-10, 1e-4, 200)
    vectors = np.column_stack([leaks, np.ones((200, m - 1)) / (m - 1) ** 0.5]) @ turn.T
    nominal = vectors[:, :, None] * vectors[:, None] - dent * np.eye(m)
    pair = static_pair(turn @ M @ turn.T)
    found = jd.worst_case(*pair, jd.WassersteinBall(nominal, 2))
    assert np.linalg.eigvalsh(found.covariance).min() > -1e-13
    np.testing.assert_allclose(jd.expected_error(*pair, found.covariance), found.error, rtol=1e-7)
    distances = [gelbrich(*two) for two in zip(np.array(found.covariance), nominal, strict=True)]
    np.testing.assert_allclose(distances, 2, rtol=1e-6)
    limit = precise_maximum(M, np.pad(np.ones((m - 1, m - 1)) / (m - 1), (1, 0)), 2)
    assert found.error[0] == pytest.approx(limit, rel=1e-6)


@pytest.mark.parametrize("radius", [0, 1e-9])
@pytest.mark.parametrize("gain", [1e2, 1e6])
def test_the_lower_bound_ignores_inputs_that_cannot_occur(gain, radius):
    B = np.outer([1, 0, 0, 0], [1, 0]) + gain * np.outer([3, 5, 7, 8], [3, -1])
    system = jd.StateSpace(np.diag([0.9, 0.5, -0.3, 0.1]), B, np.ones((1, 4)), dt=1)
    model, ball = (
        jd.StateSpace(0.9, [[1, 0]], 1, dt=1),
        jd.WassersteinBall([[1, 3], [3, 9]], radius),
    )
    assert jd.lower_bound(system, ball, 1) <= precise_worst_case(system, model, ball)


@pytest.mark.parametrize("scale", [1, 1e-160, 1e160])
@pytest.mark.parametrize("small", [1e-8, 1e-13])
def test_gelbrich_gradient_at_a_large_condition_number(small, scale):
    slope = jax.grad(jd.gelbrich_distance)(*(scale * np.diag([1, k * small]) for k in (1, 4)))
    assert slope[1, 1] == pytest.approx(-0.5 / (scale * small) ** 0.5, rel=1e-6, abs=0)


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["eager", "jit"])
def test_the_hold_does_not_depend_on_the_units_of_the_states(wrap):
    system, units = random_system(0, dt=0), 10.0 ** np.array([12, -9, 0, 5, -12, 3])
    A, B, C, D = matrices(system)
    scaled = jd.StateSpace(A * units / units[:, None], B / units[:, None], C * units, dt=0)
    held = wrap(lambda one: one.discretize(0.7))(scaled)
    expected = scipy.signal.cont2discrete((A, B, C, D), 0.7)
    np.testing.assert_allclose(held.A * units[:, None] / units, expected[0], atol=1e-13)
    np.testing.assert_allclose(held.B * units[:, None], expected[1], atol=1e-13)


def test_asymmetry_is_seen_among_inputs_in_small_units():
    with pytest.raises(ValueError, match="not symmetric"):
        jd.WassersteinBall([[1e6, 0, 0], [0, 1e-4, 5e-5], [0, 0, 1e-4]], 0)


def test_mending_a_rounded_covariance_spares_other_inputs():
    ball = jd.WassersteinBall([[1, 1 / 3, 0], [1 / 3, 0.111111111111, 0], [0, 0, 1e-18]], 0)
    assert ball.covariance[2, 2] == 1e-18
    assert np.linalg.det(ball.covariance[:2, :2]) >= 0
