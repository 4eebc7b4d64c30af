"""Sparse systems through the public interface, against exact values and the dense certificate."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from generated_models import heat, laplacian, membrane, membrane_response
from pymor.models.iosys import LTIModel, SecondOrderModel
from reference import precise_worst_case
from sparse_reference import response, worst_case
from support import DATA, needs_data, random_ball

import jdromor as jd

ROWS = json.loads((DATA.parent / "cases_large.json").read_text()) if DATA else [{"name": "none"}]
PLATE, SPEEDS = heat(9), (10, 4000)
BALL = jd.WassersteinBall(np.diag([1, 0.01, 1]), 0.5)


def assert_tight(bound, exact):
    assert exact <= bound <= 1.01 * exact


@needs_data
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["name"])
def test_public_models_reach_the_best_known_error_with_a_tight_certificate(row):
    system = jd.load(DATA / row["model"], dt=0)
    ball = jd.WassersteinBall(np.diag(row["nominal_diagonal"]), row["radius"])
    result = jd.reduce(system, ball, row["order"])
    assert result.certified
    assert result.lower_bound <= row["best_known"] >= result.bound / 1.01
    assert_tight(result.bound, worst_case(response(system), result.model, ball, row["speeds"]))


def test_a_lightly_damped_membrane_of_20_000_states_has_a_tight_certificate():
    ball = jd.WassersteinBall(np.diag([1, 0.01]), 0.5)
    model = jd.balanced_truncation(system := jd.prepare(membrane(100), accuracy=1e-3), 20)
    exact = worst_case(membrane_response(100), model, ball, (4, 400))
    assert_tight(jd.certify(system, model, ball), exact)


@needs_data
def test_a_second_order_file_is_certified_by_either_route():
    path, ball = DATA / "second_order" / "lf10.mat", jd.WassersteinBall([[1]], 0.5)
    model = jd.balanced_truncation(dense := jd.load(path, dt=0), 4)
    bound = jd.certify(jd.load(path, dt=0, sparse=True), model, ball)
    assert_tight(bound, precise_worst_case(dense, model, ball))


def drawn(seed):
    """Symmetric, convective, second order or discrete, with random inputs and outputs."""
    rng, side = np.random.default_rng(seed), 6
    m, p = [(2, 1), (2, 3), (1, 2)][seed % 3]
    K, E = laplacian(side), scipy.sparse.diags_array(rng.uniform(0.5, 2, side**2))
    B, C = rng.standard_normal((side**2, m)), rng.standard_normal((p, side**2))
    flow = scipy.sparse.diags_array([-1.0, 1], offsets=[-1, 1], shape=K.shape)
    return [
        lambda: jd.SparseSystem(-K, B, C, E=E, dt=0),
        lambda: jd.SparseSystem(rng.uniform(20, 90) * flow - K, B, C, E=E, dt=0),
        lambda: jd.SparseSystem.from_second_order(E, 0.2 * E + 0.02 * K, K, B, C, 0.1 * C[::-1]),
        lambda: jd.SparseSystem(E, B, C, rng.standard_normal((p, m)), E=E + K / 200, dt=0.1),
    ][seed % 4]()


@pytest.mark.parametrize("inputs", ["white", "mean", "held", "filtered", "correlated"])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_brackets_the_dense_certificate(seed, inputs):
    system = drawn(seed)
    if inputs == "held":
        system = system.discretize(0.02) if system.dt == 0 else drawn(4).discretize(0.05)
    m, dense = system.n_inputs, system.to_dense()
    ball = random_ball(seed, m, mean=inputs in ("mean", "correlated"))
    if inputs in ("filtered", "correlated"):
        one = np.eye(m)
        shaping = jd.StateSpace((0.8 if dense.dt else -8) * one, one, one, dt=dense.dt)
        ball = jd.WassersteinBall(
            ball.covariance,
            ball.radius,
            mean=ball.mean,
            filter=shaping,
            correlated=inputs == "correlated",
        )
    prepared = jd.prepare(system, accuracy=0.1)  # so that the certificate must ask for more
    for order in (2, 6):
        model = jd.balanced_truncation(dense, order)
        # The dense certificate is itself a little above the exact value.
        exact = jd.certify(dense, model, ball) / (1 + (1e-3 if inputs == "correlated" else 2e-6))
        assert_tight(jd.certify(prepared, model, ball), exact)
        assert jd.lower_bound(prepared, ball, order) <= exact


def test_a_tolerance_is_met_by_the_full_system():
    result, transfer = jd.reduce(PLATE, BALL, tolerance=0.2), response(PLATE)
    nothing = jd.StateSpace(-20.0, np.zeros((1, 3)), np.zeros((2, 1)), dt=0)
    error, output = (worst_case(transfer, one, BALL, SPEEDS) for one in (result.model, nothing))
    assert result.certified
    assert error <= 0.2**2 * output
    assert_tight(result.bound, error)


def test_the_evaluators_use_an_accurate_compression():
    model = jd.balanced_truncation(prepared := jd.prepare(PLATE), 4)
    assert prepared.system.order < PLATE.order / 2
    exact = worst_case(response(PLATE), model, BALL, SPEEDS)
    np.testing.assert_allclose(jd.worst_case(prepared, model, BALL).error, exact, rtol=1e-5)


def test_an_error_near_rounding_gets_a_true_bound_that_says_it_is_loose():
    system = jd.prepare(small := heat(6), accuracy=1e-3)
    with pytest.warns(jd.Notice, match="the model is that compression"):
        model = jd.balanced_truncation(system, 36)
    with pytest.warns(jd.Notice, match="looser than usual.*to_dense"):
        bound = jd.certify(system, model, BALL)
    assert jd.certify(small.to_dense(), model, BALL) <= bound < 1e-20


def test_pymor_models_stay_sparse():
    K, M, n = laplacian(75), scipy.sparse.eye_array(75**2, format="csc"), 75**2
    B, C, ball = np.ones((n, 1)), np.ones((1, n)) / n, jd.WassersteinBall([[1]], 0.5)
    pairs = [
        (LTIModel.from_matrices(-K, B, C, E=2 * M), jd.SparseSystem(-K, B, C, E=2 * M, dt=0)),
        (
            SecondOrderModel.from_matrices(M, K / 9, K, B, C),
            jd.SparseSystem.from_second_order(M, K / 9, K, B, C),
        ),
    ]
    model = jd.StateSpace(-20.0, 1, 0.3, dt=0)
    for foreign, own in pairs:
        assert jd.certify(foreign, model, ball) == jd.certify(own, model, ball)


def test_an_invisible_growing_mode_gives_only_an_estimate(cli, tmp_path):
    A = scipy.sparse.block_diag([PLATE.A, [[1e-6, 300], [-300, 1e-6]]], format="csc")
    E = scipy.sparse.block_diag([PLATE.E, np.eye(2)], format="csc")
    B = np.vstack([PLATE.B.toarray(), np.zeros((2, 3))])
    C = np.hstack([PLATE.C.toarray(), np.zeros((2, 2))])
    system = jd.SparseSystem(A, B, C, E=E, dt=0)
    with pytest.warns(jd.Notice, match="only an estimate.*stability"):
        result = jd.reduce(system, BALL, 4)
    assert not result.certified
    with pytest.raises(jd.InputError, match="nothing can be certified"):
        jd.certify(system, result.model, BALL)

    scipy.io.savemat(path := tmp_path / "plate.mat", {"A": A, "B": B, "C": C, "E": E})
    options = "--continuous --order 4 --covariance 1,0.01,1 --radius 0.5 --max-states 80"
    run = cli("reduce", path, *options.split())
    assert run.status == 0
    assert "estimate" in run.out
    assert "certified" not in run.out.replace("not certified", "")
