"""`converged` means a local minimum, and not merely that nothing moved."""

import numpy as np
import optax
import pytest
import scipy.optimize

import jdromor as jd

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
