"""Output weights, slack, lists of orders, large batches, and what a tolerance promises."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from reference import matrices, precise_worst_case, slicot_error_matrix, slicot_worst_case
from spectra import exact_worst_case, response
from support import coloured_ball, random_ball, random_system, run_python

import jdromor as jd
from jdromor._ambiguity.ball import with_radius
from jdromor._certify.certifier import Certifier


def scaled(system, factors):
    A, B, C, D = matrices(system)
    factors = np.array(factors)[:, None]
    return jd.StateSpace(A, B, factors * C, factors * D, dt=system.dt)


def nominal_rms(system, model, ball):
    return np.sum(slicot_error_matrix(system, model) * ball.covariance) ** 0.5


def nothing(system):
    return jd.StateSpace(0, np.zeros((1, system.n_inputs)), np.zeros((system.n_outputs, 1)), dt=1)


@pytest.mark.parametrize("correlated", [False, True])
def test_weights_give_the_design_of_the_scaled_system(correlated, tmp_path):
    system, weights = random_system(0), [0.3, 7.0]
    ball = coloured_ball(0, 1.0, True, mean=True) if correlated else random_ball(0)
    result = jd.reduce(system, ball, 2, output_weights=weights)
    exact = exact_worst_case(scaled(system, weights), scaled(result.model, weights), ball)
    assert result.lower_bound <= exact <= result.bound <= 1.001 * exact
    assert result.bound == pytest.approx(
        jd.reduce(scaled(system, weights), ball, 2).bound, rel=1e-3
    )
    for suffix in ("npz", "mat"):
        jd.save(tmp_path / f"out.{suffix}", result)
        saved = jd.load_reduction(tmp_path / f"out.{suffix}")
        found = jd.evaluate(system, saved.model, saved.ball, output_weights=saved.output_weights)
        assert found.bound == pytest.approx(result.bound, rel=1e-9)
        np.testing.assert_array_equal(saved.output_errors, result.output_errors)


def test_a_small_output_is_named_and_relative_weights_make_it_count():
    system, ball = scaled(random_system(0), [1, 1e-4]), random_ball(0)
    with pytest.warns(jd.Notice, match='output 1 .* output_weights="relative"'):
        plain = jd.reduce(system, ball, 4)
    relative = jd.reduce(system, ball, 4, output_weights="relative")
    assert relative.output_errors.max() < plain.output_errors.max() / 2
    parts = [(system.select(outputs=[i]), relative.model.select(outputs=[i])) for i in range(2)]
    sizes = np.array([nominal_rms(one, nothing(one), ball) for one, _ in parts])
    errors = np.array([nominal_rms(*pair, ball) for pair in parts])
    np.testing.assert_allclose(relative.output_weights, 1 / sizes, rtol=1e-8)
    np.testing.assert_allclose(relative.output_errors, errors / sizes, rtol=1e-6)
    overall = np.linalg.norm(errors) / np.linalg.norm(sizes)
    assert relative.relative_nominal_error == pytest.approx(overall, rel=1e-6)


def test_a_gained_feedthrough_is_named():
    with pytest.warns(jd.Notice, match="gained a feedthrough.*keep_feedthrough"):
        jd.reduce(random_system(0), coloured_ball(0, 1.0, True, mean=True), 2)


def test_slack_finds_the_constrained_minimum_of_a_general_solver(paper, paper_result):
    (system, ball), limit = paper, 1.1 * paper_result.bound
    result = jd.reduce(system, ball, 2, slack=0.1)
    assert precise_worst_case(system, result.model, ball) <= result.bound <= limit

    def model(x):
        return jd.StateSpace(x[:4].reshape(2, 2), x[4:8].reshape(2, 2), x[8:], dt=1)

    rival = scipy.optimize.minimize(
        lambda x: np.log(nominal_rms(system, model(x), ball) ** 2),
        np.concatenate([one.ravel() for one in matrices(result.model)[:3]]),
        method="COBYLA",
        constraints={
            "type": "ineq",
            "fun": lambda x: np.log(limit / slicot_worst_case(system, model(x), ball)),
        },
        options={"rhobeg": 1e-3, "maxiter": 200},
    )
    assert result.nominal_error <= 1.002 * np.exp(rival.fun)
    assert result.nominal_error < 0.61 * paper_result.nominal_error


@pytest.mark.parametrize("correlated", [False, True])
def test_slack_does_as_well_as_any_smaller_radius(correlated):
    """In the white case the penalised minimum is a trap: no model near it meets the limit."""
    system = jd.prepare(random_system(2, n=12, dt=0.0))
    ball = coloured_ball(2, 0.0, True, mean=True) if correlated else random_ball(2, rank=1)
    ball = with_radius(ball, 3.0)
    limit, result = 1.1 * jd.reduce(system, ball, 4).bound, jd.reduce(system, ball, 4, slack=0.1)
    smaller = [jd.reduce(system, with_radius(ball, one), 4).model for one in (0.9, 1.8, 2.4)]
    rivals = [jd.evaluate(system, one, ball) for one in smaller]
    assert result.bound <= limit
    assert result.nominal_error <= min(one.nominal_error for one in rivals if one.bound <= limit)


def test_a_list_of_orders_gives_the_separate_designs():
    system, ball, orders = random_system(2, n=12), random_ball(2), [4, 1, 3, 4]
    results = jd.reduce(system, ball, orders)
    assert [one.model.order for one in results] == orders
    separate = [jd.reduce(system, ball, order).bound for order in orders]
    np.testing.assert_allclose([one.bound for one in results], separate, rtol=1e-6)
    with pytest.raises(jd.InputError, match="empty"):
        jd.reduce(system, ball, [])


def test_bounds_do_not_rise_where_further_states_gain_nothing():
    """The ball excites one state, so every bound is rounding error."""
    system = jd.StateSpace(
        np.diag([0.5, 0.2, 0.7, 0.9, -0.4]), [[1, 0], *[[0, 1]] * 4], np.eye(2, 5) + 1, dt=1
    )
    ball = jd.WassersteinBall(np.diag([1.0, 0]), 0)
    results = jd.reduce(system, ball, np.arange(1, 5), slack=0.1)
    assert np.all(np.diff([one.bound for one in results]) <= 0)
    for order, one in enumerate(results, 1):
        assert one.model.order == order
        assert precise_worst_case(system, one.model, ball) <= one.bound


def test_a_large_batch_gives_the_separate_designs():
    system = jd.prepare(random_system(2, n=12))
    balls = jd.WassersteinBall(np.diag([0.01, 1]), np.geomspace(0.01, 3, 12))
    result = jd.reduce(system, balls, 3)
    assert "neighbour" in result.start
    separate = [jd.reduce(system, balls[k], 3).bound for k in range(12)]
    np.testing.assert_allclose(result.bound, separate, rtol=1e-6)


@pytest.mark.parametrize("slack", [0, 0.1])
def test_tolerance_holds_for_the_ordinary_day(slack):
    """The worst case is all on the second input, which is loud but needs only one state."""
    A, B = np.diag([0.9, 0.6, -0.5, 0.2, -0.8]), np.array([[0, 30], *[[1, 0]] * 4])
    system = jd.StateSpace(A, B, np.ones(5), dt=1)
    ball = jd.WassersteinBall(np.diag([1.0, 0]), 1)
    assert jd.reduce(system, ball, 1).relative_error < 0.2
    result = jd.reduce(system, ball, tolerance=0.2, slack=slack)
    ratio = nominal_rms(system, result.model, ball) / nominal_rms(system, nothing(system), ball)
    assert max(ratio, result.relative_error) <= 0.2
    lower = jd.reduce(system, ball, result.model.order - 1, slack=slack)
    assert lower.relative_nominal_error > 0.2


def test_refine_keeps_unstable_poles_and_matches_the_gain():
    stable, ball = random_system(0), random_ball(0)
    A, B, C, _ = matrices(stable)
    plant = jd.StateSpace(
        scipy.linalg.block_diag(1.5, A), np.vstack([[1, 2], B]), np.c_[[1, 3], C], dt=1
    )
    first = jd.reduce(plant, with_radius(ball, 0), 3, keep_unstable=True)
    result = jd.refine(plant, first.model, ball, keep_unstable=True, match_dc=True)
    assert result.kept_poles.tolist() == pytest.approx([1.5])
    assert jd.certify(plant, result.model, ball) == pytest.approx(result.bound)
    gains = [response(one, np.zeros(1)) for one in (result.model, plant)]
    np.testing.assert_allclose(*gains, rtol=1e-9)


def test_a_lower_bound_above_the_bound_never_reaches_a_user(paper, monkeypatch):
    monkeypatch.setattr(Certifier, "lower_bound", lambda *_: 1.0)
    with pytest.raises(RuntimeError, match="internal error"):
        jd.reduce(*paper, 2)


def test_workers_keep_the_precision_of_their_caller():
    program = """
import jax, jdromor as jd
with jax.enable_x64(True):
    system = jd.StateSpace([[-1, 0.3], [0, -2.1]], [1, 1], [1, 0.7], 0.1, dt=0)
    result = jd.reduce(system, jd.WassersteinBall(1, 0.5), 1)
print(result.lmi.gamma / result.bound)
"""
    assert 1 <= float(run_python("-c", program, JAX_ENABLE_X64="0")) < 100


def test_a_batch_is_rechecked_with_its_own_weights():
    system, balls = random_system(0), jd.WassersteinBall(np.eye(2), [0.1, 1.0, 2.0])
    result = jd.reduce(system, balls, 2, output_weights=[0.3, 7.0], effort=0)
    found = jd.evaluate(system, result.model, balls, output_weights=result.output_weights)
    np.testing.assert_allclose(found.bound, result.bound, rtol=1e-9)
    with pytest.raises(jd.InputError, match=r"shape \(3, 2\)"):
        jd.evaluate(system, result.model, balls, output_weights=[[1, 1], [1, 2], [1, 3]])
