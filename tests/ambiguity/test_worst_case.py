import pickle

import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import gelbrich, precise_maximum, sdp_maximum
from support import random_ball, static_pair

import jdromor as jd


def maximum(M, covariance, radius):
    return jd.worst_case(*static_pair(np.array(M, float)), jd.WassersteinBall(covariance, radius))


@pytest.mark.parametrize(
    ("M", "nominal", "radius", "error", "covariance"),
    [
        ([2, 1], [0, 1], 2, 10, [3, 4]),  # the hard case
        ([2, 1], [0, 1], 1, 4, [0, 4]),  # its boundary
        ([2, 1], [0, 1], 0.5, 2.25, [0, 2.25]),
        ([2, 1], [3, 1], 0, 7, [3, 1]),
        ([0, 0], [3, 1], 1, 0, [3, 1]),
        ([2, 1], [0, 0], 3, 18, [9, 0]),
        ([2, 2], [9, 16], 5, 200, [36, 64]),  # a repeated top eigenvalue
        ([3], [4], 1, 27, [9]),
    ],
)
def test_edges(M, nominal, radius, error, covariance):
    found = maximum(np.diag(M), np.diag(nominal), radius)
    assert found.error == pytest.approx(error, rel=1e-13)
    np.testing.assert_allclose(found.covariance, np.diag(covariance), atol=1e-11)
    bound = jd.certify(*static_pair(np.diag(M) * 1.0), jd.WassersteinBall(np.diag(nominal), radius))
    assert error <= bound <= error * (1 + 1e-5)


@pytest.mark.parametrize("mass", [0, 1e-30, 1e-14, 1e-8])
@pytest.mark.parametrize("radius", [0.999, 1.0, 1.001, 2])
def test_near_the_hard_case_in_a_turned_basis(mass, radius):
    turn = scipy.linalg.expm([[0, 0.7], [-0.7, 0]])
    M, nominal = np.diag([2.0, 1]), np.diag([mass, 1])
    found = maximum(turn @ M @ turn.T, turn @ nominal @ turn.T, radius)
    assert found.error == pytest.approx(precise_maximum(M, nominal, radius), rel=1e-7)
    assert np.sum(turn @ M @ turn.T * found.covariance) == pytest.approx(
        float(found.error), rel=1e-7
    )
    assert gelbrich(turn.T @ found.covariance @ turn, nominal) <= radius * (1 + 1e-6)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([1, 3, 9]), st.sampled_from([None, 0, 1, 2]))
def test_matches_high_precision(seed, m, rank):
    random = np.random.default_rng(seed)
    factor = random.standard_normal((m, m)) * 10 ** random.uniform(-3, 3, m)
    M, ball = factor @ factor.T, random_ball(seed, m, rank)
    found = maximum(M, ball.covariance, ball.radius)
    assert found.error == pytest.approx(precise_maximum(M, ball.covariance, ball.radius), rel=1e-10)
    assert gelbrich(found.covariance, ball.covariance) == pytest.approx(
        float(ball.radius), rel=1e-4
    )


@pytest.mark.parametrize("seed", range(4))
def test_matches_the_gelbrich_sdp(seed):
    M, ball = np.array(random_ball(seed + 10, 3).covariance), random_ball(seed, 3)
    expected = sdp_maximum(M, np.array(ball.covariance), float(ball.radius))
    assert maximum(M, ball.covariance, ball.radius).error == pytest.approx(expected, rel=1e-6)


def test_simulation_at_the_worst_covariance_attains_it(paper):
    system, ball = paper
    model = jd.balanced_truncation(system, 2)
    worst = jd.worst_case(system, model, ball)
    inputs = np.random.default_rng(0).multivariate_normal([0, 0], worst.covariance, 400_000)
    error = np.mean((jd.simulate(system, inputs) - jd.simulate(model, inputs)) ** 2)
    assert error == pytest.approx(float(worst.error), rel=0.01)


def test_simulation_with_a_mean(paper):
    system, mean = paper[0], np.array([0.5, -3])
    model = jd.balanced_truncation(system, 1)
    inputs = mean + np.random.default_rng(0).standard_normal((400_000, 2))
    error = np.mean((jd.simulate(system, inputs) - jd.simulate(model, inputs)) ** 2)
    assert error == pytest.approx(
        float(jd.expected_error(system, model, np.eye(2), mean=mean)), rel=0.02
    )


def test_gelbrich_distance():
    first, second = (np.array(random_ball(seed, 3).covariance) for seed in (0, 1))
    distances = jd.gelbrich_distance([first, second], second)
    np.testing.assert_allclose(distances, [gelbrich(first, second), 0], atol=1e-13)
    assert jd.gelbrich_distance(np.eye(2), (1 + 1e-9) ** 2 * np.eye(2)) == pytest.approx(
        2**0.5 * 1e-9, rel=1e-5, abs=0
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda Q: Q - 2 * np.linalg.eigvalsh(Q)[0] * np.eye(4), r"\[4321\] is not positive"),
        (lambda Q: Q + 1e-6 * np.eye(4, k=1), r"not symmetric: covariance\[4321, 0, 1\]"),
        (lambda Q: Q + np.diag([np.nan], 3) + np.diag([np.nan], -3), r"\[4321, 0, 3\] is nan"),
        (lambda Q: Q + np.diag([0, 0, 0, np.inf]), r"\[4321, 3, 3\] is inf"),
    ],
)
@pytest.mark.parametrize("inputs", [4, 10])
def test_one_bad_matrix_in_a_large_batch_is_found(inputs, spoil, message):
    factors = np.random.default_rng(0).standard_normal((9000, inputs, 12))
    covariances = factors @ factors.mT
    covariances[4321, :4, :4] = spoil(covariances[4321, :4, :4])
    with pytest.raises(jd.InputError, match=message):
        jd.WassersteinBall(covariances, 1)


@pytest.mark.parametrize(("inputs", "rank"), [(3, 3), (9, 4), (20, 20)])
def test_a_large_batch_agrees_with_its_balls_one_by_one(inputs, rank):
    random = np.random.default_rng(inputs)
    factors = random.standard_normal((8000, inputs, rank))
    covariances = (factors * random.uniform(0.5, 2, rank)) @ factors.mT  # symmetric to rounding
    radii, root = random.uniform(0, 2, 8000), random.standard_normal((inputs, inputs))
    pair, balls = static_pair(root @ root.T), jd.WassersteinBall(covariances, radii)
    expected = [jd.worst_case(*pair, jd.WassersteinBall(covariances[i], radii[i])) for i in (0, -1)]
    covariances[:] = 0  # the batch holds its own copy
    found = jd.worst_case(*pair, balls)
    assert np.array_equal(balls.covariance, balls.covariance.mT)
    for kept in (jax.jit(lambda: found)(), pickle.loads(pickle.dumps(found)), found):
        for i, one in zip((0, -1), expected, strict=True):
            np.testing.assert_allclose(kept.error[i], one.error, rtol=1e-11)
            np.testing.assert_allclose(kept.covariance[i], one.covariance, atol=1e-9)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_the_gelbrich_distance_sees_inputs_in_small_units(order):
    small = np.array([[2, 1], [1, 1]]), np.array([[1, -1], [-1, 5]])
    first, second = (
        np.block([[1e8, np.zeros(2)], [np.zeros((2, 1)), 1e-8 * one]])[np.ix_(order, order)]
        for one in small
    )
    assert jd.gelbrich_distance(first, second) == pytest.approx(1e-4 * gelbrich(*small), rel=1e-7)
