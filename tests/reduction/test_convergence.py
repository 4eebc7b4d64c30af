"""`converged` means a local minimum, and not merely that nothing moved."""

import jax
import numpy as np
import optax
import pytest
import scipy.linalg
import scipy.optimize
from reference import precise_worst_case

import jdromor as jd
from jdromor._solver.lbfgs import lbfgs

WHITE = jd.WassersteinBall([[1.0]], 0)


def delay(steps):
    return jd.StateSpace(np.eye(steps, k=-1), np.eye(steps)[0], np.eye(steps)[-1], dt=1)


def best_for_a_delay(steps):
    """A pole at a explains (1 − a²) a^(2 steps − 2), which is most at a² = 1 − 1 / steps."""
    return 1 - (1 - 1 / steps) ** (steps - 1) / steps


def test_an_optimizer_that_gathers_gradients_carries_on(paper, paper_result):
    start = jd.balanced_truncation(paper[0], 2)
    optimizer = optax.MultiSteps(optax.adam(1e-2), 8)
    result = jd.refine(paper[0], start, paper[1], optimizer=optimizer)
    assert result.bound == pytest.approx(paper_result.bound, rel=1e-4)


@pytest.mark.parametrize(
    "optimizer",
    [optax.adam(optax.linear_schedule(1e-3, 0, 3)), optax.scale(np.nan)],
    ids=["stops", "fails"],
)
def test_an_optimizer_that_gets_nowhere_has_not_converged(paper, optimizer):
    start = jd.balanced_truncation(paper[0], 2)
    assert not jd.refine(paper[0], start, paper[1], optimizer=optimizer, max_steps=50).converged


@pytest.mark.parametrize("pole", [0, 0.3])
def test_a_start_that_explains_nothing_is_left_behind(pole):
    result = jd.refine(delay(30), jd.StateSpace(pole, 1, 1, dt=1), WHITE)
    assert result.converged
    assert result.bound == pytest.approx(best_for_a_delay(30), rel=2e-6)


def test_a_start_on_the_wrong_output():
    poles = np.array([0.9, 0.5, 0.2])
    system = jd.StateSpace(np.diag(poles), np.ones(3), [[1, 1, 1], [0, 0, 0]], dt=1)
    energy = np.sum(1 / (1 - np.outer(poles, poles)))
    best = scipy.optimize.minimize_scalar(
        lambda a: energy - (1 - a**2) * np.sum(1 / (1 - a * poles)) ** 2, bounds=(0, 1)
    )
    result = jd.refine(system, jd.StateSpace(0.5, 1, [[0], [1]], dt=1), WHITE)
    assert result.bound == pytest.approx(best.fun, rel=1e-5)


def test_the_history_is_the_worst_case_after_each_step(paper):
    system, ball = paper
    start = jd.balanced_truncation(system, 2, ball.covariance)
    history = jd.refine(system, start, ball).history
    stopped = [jd.refine(system, start, ball, max_steps=steps).model for steps in (1, 2, 3)]
    exact = [precise_worst_case(system, model, ball) for model in stopped]
    np.testing.assert_allclose(history[1:4], exact, rtol=1e-7)
    assert exact[0] > exact[1] > exact[2]


def test_pole_exchange_leaves_a_minimum_in_which_every_start_ends(monkeypatch):
    random = np.random.default_rng(21)
    angles, radii = random.uniform(0.1, 3, 8), 1 - 10 ** random.uniform(-2.5, -1, 8)
    turns = np.array([[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]])
    A = scipy.linalg.block_diag(*np.moveaxis(radii * turns, 2, 0))
    system = jd.StateSpace(
        A, random.standard_normal((16, 2)), random.standard_normal((2, 16)), dt=1
    )
    ball = jd.WassersteinBall(np.diag([0.01, 1]), 1)
    result = jd.reduce(system, ball, 4)
    monkeypatch.setattr("jdromor._search.race.neighbours", lambda *_: [])
    assert result.bound < 0.95 * jd.reduce(system, ball, 4).bound


def test_the_compact_lbfgs_takes_the_steps_of_optax():
    random = np.random.default_rng(0)
    factor = random.standard_normal((9, 9))
    hessian, position = factor @ factor.T + np.eye(9), jax.numpy.ones(9)
    rules = lbfgs(3), optax.lbfgs(memory_size=3, linesearch=None)
    states, updates = (
        [rule.init(position) for rule in rules],
        [jax.jit(one.update) for one in rules],
    )
    for _ in range(8):
        found = [
            update(hessian @ position, states[i], position) for i, update in enumerate(updates)
        ]
        np.testing.assert_allclose(found[0][0], found[1][0], rtol=1e-9)
        position, states = position + 0.7 * found[0][0], [state for _, state in found]
