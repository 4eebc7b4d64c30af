import control
import numpy as np
import optax
import pytest
import scipy.optimize
from reference import matrices, precise_worst_case, slicot_error_matrix, slicot_worst_case
from support import cases, needs_data, public_model, random_ball, random_system

import jdromor as jd

PAPER_OPTIMUM = 4.921887e-4


@needs_data
@pytest.mark.parametrize("case", cases(), ids=lambda case: case["name"])
def test_public_cases(case):
    system = public_model(case["model"], case["hold"])
    ball = jd.WassersteinBall(np.diag(case["nominal_diagonal"]), case["radius"])
    result = jd.reduce(system, ball, case["order"])
    exact = slicot_worst_case(system, result.model, ball)
    assert result.model.order == case["order"]
    assert result.lower_bound <= exact <= result.bound <= (1 + 1e-4) * exact
    assert exact <= slicot_worst_case(system, result.lmi.model, ball) <= result.lmi.gamma
    assert exact <= 1.01 * case["best_known"]
    peers = [
        case[f"{method}_{weight}"] for method in ("bt", "irka") for weight in ("nominal", "plain")
    ]
    assert exact <= 1.001 * min(peers)
    assert result.truncation_bound == pytest.approx(case["bt_nominal"], rel=1e-5, abs=0)
    assert result.plain_truncation_bound == pytest.approx(case["bt_plain"], rel=1e-5, abs=0)


def test_result_fields(paper, paper_result):
    (system, ball), result = paper, paper_result
    M = slicot_error_matrix(system, result.model)
    assert result.nominal_error == pytest.approx(np.sum(M * ball.covariance))
    assert np.sum(M * result.worst_covariance) == pytest.approx(PAPER_OPTIMUM)
    assert result.relative_error == pytest.approx(np.sqrt(PAPER_OPTIMUM / 0.2439), rel=1e-4)
    assert (result.start, result.converged) == ("LMI", True)
    assert result.history[0] == pytest.approx(
        precise_worst_case(system, result.lmi.model, ball), rel=1e-5
    )
    assert result.history[-1] == result.bound
    assert np.all(np.diff(result.history) <= 0)


def test_results_repeat_exactly():
    first, second = (jd.reduce(random_system(0, n=12), random_ball(0), 4, effort=2) for _ in "12")
    assert first.bound == second.bound
    np.testing.assert_array_equal(first.model.A, second.model.A)


@pytest.mark.parametrize("dt", [1.0, 0.0])
def test_truncation_matches_slicot(dt):
    system, Q = random_system(0, dt=dt), np.array(random_ball(0).covariance)
    A, B, C, D = matrices(system)
    root = np.linalg.cholesky(Q)
    from slycot import ab09ad

    _, a, b, c, _ = ab09ad("D" if dt else "C", "B", "N", 6, 2, 2, A, B @ root, C, nr=3)
    theirs = control.ss(a, b @ np.linalg.inv(root), c, D, dt)
    ours = jd.balanced_truncation(system, 3, Q).to_control()
    np.testing.assert_allclose(ours(0.3 + 1.1j), theirs(0.3 + 1.1j), rtol=1e-9)


@pytest.mark.parametrize("dt", [1.0, 0.0])
@pytest.mark.parametrize("mean", [False, True])
def test_no_nearby_model_is_better(dt, mean):
    system, ball = jd.prepare(random_system(1, dt=dt)), random_ball(1, mean=mean)
    result = jd.reduce(system, ball, 2)
    start = np.concatenate([matrix.ravel() for matrix in matrices(result.model)[:3]])

    def error(x):
        return float(jd.worst_case(system, jd.StateSpace(*x.reshape(3, 2, 2), dt=dt), ball).error)

    assert result.model.dt == dt
    rival = scipy.optimize.minimize(error, start, method="BFGS", options={"maxiter": 20})
    assert rival.fun > result.bound * (1 - 1e-5)


@pytest.mark.parametrize(
    "optimizer", [None, optax.adam(0.03), optax.lbfgs()], ids=["default", "adam", "optax lbfgs"]
)
def test_refine_with_any_optimizer(paper, optimizer):
    system, ball = paper
    start = jd.balanced_truncation(system, 2, ball.covariance)
    result = jd.refine(system, start, ball, optimizer=optimizer)
    assert result.bound == pytest.approx(PAPER_OPTIMUM, rel=1e-5)
    assert result.history[0] == pytest.approx(8.8e-4, rel=1e-5)


def test_a_wild_optimizer_does_no_harm(paper):
    system, ball = paper
    start = jd.balanced_truncation(system, 2)
    result = jd.refine(system, start, ball, optimizer=optax.sgd(1e6), max_steps=20)
    assert precise_worst_case(system, result.model, ball) <= result.bound <= 6.0036e-4


def test_refine_from_a_model_that_predicts_zero(paper):
    nothing = jd.StateSpace(np.zeros((2, 2)), np.zeros((2, 2)), [0, 0], dt=1)
    assert jd.refine(paper[0], nothing, paper[1]).bound == pytest.approx(PAPER_OPTIMUM, rel=1e-5)


def test_running_out_of_steps_is_reported(paper):
    result = jd.refine(paper[0], jd.balanced_truncation(paper[0], 2), paper[1], max_steps=1)
    assert (result.converged, result.steps) == (False, 1)


@pytest.mark.parametrize("order", [6, 7, 8])
@pytest.mark.parametrize("dt", [1.0, 0.0])
def test_the_minimal_order_is_exact(order, dt):
    system, ball = random_system(0, kind="non-minimal", dt=dt), random_ball(0)
    with pytest.warns(jd.Notice, match="minimal order, 6"):
        result = jd.reduce(system, ball, order)
    with pytest.warns(jd.Notice, match="minimal order, 6"):
        assert jd.dromor(system, ball, order).gamma < 1e-20
    assert result.model.order == 6
    assert precise_worst_case(system, result.model, ball) <= result.bound < 1e-20
    assert result.lower_bound == 0


def test_a_system_with_no_output_at_all():
    system = jd.StateSpace(0.5 * np.eye(3), np.ones((3, 2)), np.zeros((2, 3)), dt=1)
    with pytest.warns(jd.Notice, match="minimal order, 1"):
        assert jd.reduce(system, random_ball(0), 2).bound == 0


def test_a_delay_line():
    """All its Hankel values are equal, and all its poles are zero."""
    system = jd.StateSpace(np.eye(6, k=-1), np.eye(6, 2), np.eye(6)[-2:], dt=1)
    ball = random_ball(0)
    result = jd.reduce(system, ball, 3)
    assert result.lower_bound <= precise_worst_case(system, result.model, ball) <= result.bound
    assert result.bound < 0.9 * result.plain_truncation_bound


@pytest.mark.parametrize("variances", [[0, 0], [1, 0]])
def test_inputs_that_never_move(variances):
    """Only one state is ever excited, so a model of order 2 has nothing to miss."""
    system = jd.StateSpace(
        np.diag([0.5, 0.2, 0.7, 0.9]), [[1, 0], *[[0, 1]] * 3], np.eye(2, 4) + 1, dt=1
    )
    assert jd.reduce(system, jd.WassersteinBall(np.diag(variances), 0), 2).bound < 1e-12


@pytest.mark.parametrize("tolerance", [0.3, 0.02])
def test_tolerance_finds_the_smallest_order(tolerance):
    system, ball = random_system(2, n=12), random_ball(2)
    output = precise_worst_case(system, jd.StateSpace(0, [[0, 0]], [[0], [0]], dt=1), ball)
    result = jd.reduce(system, ball, tolerance=tolerance)
    assert precise_worst_case(system, result.model, ball) <= result.bound <= tolerance**2 * output
    assert jd.reduce(system, ball, result.model.order - 1).bound > tolerance**2 * output
    assert result.lmi.model.order == result.model.order


def test_a_tolerance_that_needs_every_state(paper):
    with pytest.warns(jd.Notice, match="exact"):
        assert jd.reduce(*paper, tolerance=1e-9).model.order == 4
    with pytest.raises(ValueError, match="larger tolerance"):
        jd.reduce(*paper, tolerance=1e-30)


def test_batches_equal_separate_designs():
    system, start = random_system(3), jd.balanced_truncation(random_system(3), 2)
    covariances, radii = np.array([np.eye(2), np.diag([0.1, 2])]), np.array([0, 0.5, 2])
    balls = jd.WassersteinBall(covariances[:, None], radii)
    reduced, refined = jd.reduce(system, balls, 2), jd.refine(system, start, balls)
    assert reduced.model.A.shape == (2, 3, 2, 2)
    assert reduced.start.shape == reduced.lmi.gamma.shape == (2, 3)
    for i, j in np.ndindex(2, 3):
        ball = jd.WassersteinBall(covariances[i], radii[j])
        assert reduced.bound[i, j] == pytest.approx(jd.reduce(system, ball, 2).bound, rel=1e-8)
        assert refined.bound[i, j] == pytest.approx(jd.refine(system, start, ball).bound, rel=1e-8)
        assert precise_worst_case(system, reduced[i, j].model, ball) <= reduced[i, j].bound
    again = jd.refine(system, reduced.model, balls)
    assert np.all(again.bound <= reduced.bound)


def test_a_sweep_matches_the_global_search_in_fewer_steps(paper):
    system, balls = paper[0], jd.WassersteinBall(paper[1].covariance, np.linspace(0.2, 2, 10))
    swept, searched = jd.sweep(system, balls, 2), jd.reduce(system, balls, 2)
    np.testing.assert_allclose(swept.bound, searched.bound, rtol=1e-6)
    assert set(swept.start[1:]) == {"neighbour"}
    assert swept.steps[1:].sum() < searched.steps[1:].sum()
