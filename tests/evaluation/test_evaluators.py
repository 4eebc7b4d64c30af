import control
import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from reference import matrices, precise_mismatch, precise_worst_case, slicot_error_matrix
from support import KINDS, needs_data, public_model, random_ball, random_system

import jdromor as jd

both_ways = pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
both_domains = pytest.mark.parametrize("dt", [1.0, 0.0])


@both_ways
def test_lyapunov_matches_scipy(wrap):
    A = matrices(random_system(0, n=12))[0]
    Q = np.random.default_rng(0).standard_normal((12, 12))
    expected = scipy.linalg.solve_discrete_lyapunov(A, Q)
    np.testing.assert_allclose(wrap(jd.solve_discrete_lyapunov)(A, Q), expected, atol=1e-11)


def test_lyapunov_of_an_unstable_matrix_is_nan_under_jit():
    assert np.isnan(jax.jit(jd.solve_discrete_lyapunov)(1.01 * np.eye(2), np.eye(2))).all()


@both_ways
@both_domains
def test_norms_match_python_control(wrap, dt):
    system = random_system(3, dt=dt)
    A, B, C, _ = matrices(system)
    solve = control.dlyap if dt else control.lyap
    squares = np.linalg.eigvals(solve(A, B @ B.T) @ solve(A.T, C.T @ C))
    assert wrap(jd.h2_norm)(system) == pytest.approx(
        control.norm(system.to_control(), 2), rel=1e-11
    )
    values = wrap(jd.hankel_singular_values)(system)
    np.testing.assert_allclose(values, np.sort(np.sqrt(squares.real))[::-1], rtol=1e-8)


@both_ways
@both_domains
@pytest.mark.parametrize("kind", KINDS)
def test_worst_case_matches_high_precision(wrap, dt, kind):
    system = random_system(5, n=4 if kind == "non-minimal" else 6, kind=kind, dt=dt)
    model, ball = jd.balanced_truncation(system, 3), random_ball(5, mean=True)
    found = wrap(jd.worst_case)(system, model, ball)
    assert found.error == pytest.approx(precise_worst_case(system, model, ball), rel=1e-6, abs=0)
    at_worst = jd.expected_error(system, model, found.covariance, mean=ball.mean)
    assert at_worst == pytest.approx(float(found.error), rel=1e-6, abs=0)


def test_a_different_feedthrough_counts():
    system = random_system(0)
    model = jd.StateSpace(*matrices(random_system(1, n=3))[:3], [[1, 2], [0, 1]], dt=1)
    expected = precise_mismatch(system, model)[0].astype(float)
    np.testing.assert_allclose(jd.error_matrix(system, model), expected, rtol=1e-12)
    noisy = jd.StateSpace(-1, 1, 1, 1, dt=0)
    assert jd.expected_error(jd.StateSpace(-1, 1, 1, dt=0), noisy, 1) == np.inf


@both_ways
@pytest.mark.parametrize(
    ("dt", "poles"), [(1, [0.5, 1, -1, 1.001, 1e200]), (0, [-1, 0, 1e-3, 2, 8])]
)
def test_unstable_models_are_infinite_and_spare_the_batch(wrap, dt, poles):
    system, ball = jd.prepare(random_system(0, dt=dt)), random_ball(0, mean=True)
    models = jd.StateSpace(np.reshape(poles, (-1, 1, 1)), [[1, 1]], [[1], [0]], dt=dt)
    errors = wrap(jd.worst_case)(system, models, ball).error
    assert errors[0] == pytest.approx(precise_worst_case(system.system, models[0], ball))
    assert np.all(errors[1:] == np.inf)
    assert np.all(jd.certify(system, models, ball)[1:] == np.inf)


def test_an_unstable_mode_counts_even_if_it_is_hidden(paper):
    hidden = jd.StateSpace(np.diag([0.5, 1.5]), [[1, 1], [0, 0]], [1, 0], dt=1)
    assert jd.worst_case(paper[0], hidden, paper[1]).error == np.inf


def test_companion_forms_keep_their_accuracy():
    def filter_of(order):
        return jd.StateSpace(*scipy.signal.tf2ss(*scipy.signal.butter(order, 0.02)), dt=1)

    system, model, ball = filter_of(8), filter_of(6), jd.WassersteinBall(1, 0.5)
    exact = precise_worst_case(system, model, ball)
    assert jd.worst_case(system, model, ball).error == pytest.approx(exact, rel=1e-9)
    assert exact <= jd.certify(system, model, ball) <= exact * (1 + 1e-4)
    A, B, _, _ = matrices(system)
    energy = jd.solve_discrete_lyapunov(A, B @ B.T)[0, 0]
    first_state = jd.StateSpace(A, B, np.eye(1, 8), dt=1)
    nothing = jd.StateSpace(0, 0, 0, dt=1)
    assert energy == pytest.approx(float(precise_mismatch(first_state, nothing)[0][0, 0]), rel=1e-9)


@needs_data
@pytest.mark.parametrize("order", [10, 20, 30, 40])
def test_no_cancellation_on_the_cd_player(order):
    system = public_model("cdplayer.mat", 0.001)
    model = jd.balanced_truncation(system, order)
    expected = np.trace(slicot_error_matrix(system, model))
    for evaluate in (jd.expected_error, jax.jit(jd.expected_error)):
        assert evaluate(system, model, np.eye(2)) == pytest.approx(expected, rel=1e-6, abs=0)
    bound = jd.certify(system, model, jd.WassersteinBall(np.eye(2), 0))
    assert expected <= bound <= expected * (1 + 1e-5)
