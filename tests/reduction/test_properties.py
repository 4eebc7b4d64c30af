"""What must hold for every system and ball."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import matrices, precise_worst_case
from support import KINDS, random_ball, random_system, transformed

import jdromor as jd
from jdromor._certify.hankel import _windows

seeds = st.integers(0, 10**6)
orders = st.integers(1, 4)
domains = st.sampled_from([1.0, 0.0])


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=12)
@given(seeds, orders, domains, st.sampled_from([None, 1, 0]), st.booleans())
def test_every_bound_is_true(kind, seed, order, dt, rank, mean):
    system, ball = random_system(seed, kind=kind, dt=dt), random_ball(seed, rank=rank, mean=mean)
    result = jd.reduce(system, ball, order)
    exact = precise_worst_case(system, result.model, ball)
    assert result.lower_bound <= exact <= result.bound <= (1 + 1e-4) * exact
    from_lmi = precise_worst_case(system, result.lmi.model, ball)
    assert from_lmi <= result.lmi.gamma
    truncations = [jd.balanced_truncation(system, order, Q) for Q in (None, ball.covariance)]
    rivals = [from_lmi, *(precise_worst_case(system, model, ball) for model in truncations)]
    assert exact <= min(rivals) * (1 + 1e-9)
    assert result.bound <= min(rivals) * (1 + 2e-6)  # the certificate's margin is 1e-6


@settings(max_examples=10)
@given(seeds, orders, domains)
def test_state_coordinates_do_not_matter(seed, order, dt):
    system, ball = random_system(seed, dt=dt), random_ball(seed)
    random = np.random.default_rng(seed + 1)
    other = transformed(system, random.standard_normal((6, 6)) * 10 ** random.uniform(-5, 5, 6))
    first, second = jd.reduce(system, ball, order), jd.reduce(other, ball, order)
    assert second.bound == pytest.approx(first.bound, rel=1e-3)
    assert second.lower_bound == pytest.approx(first.lower_bound, rel=1e-3)


@settings(max_examples=10)
@given(seeds, orders, st.integers(-12, 12), st.integers(-12, 12), st.booleans())
def test_units_scale_the_bound(seed, order, input_decades, output_decades, mean):
    system, ball = random_system(seed), random_ball(seed, mean=mean)
    (A, B, C, _), u, y = matrices(system), 10.0**input_decades, 10.0**output_decades
    other = jd.StateSpace(A, B / u, C * y, dt=1)
    other_ball = jd.WassersteinBall(
        ball.covariance * u**2, ball.radius * u, mean=ball.mean * u if mean else None
    )
    first, second = jd.reduce(system, ball, order), jd.reduce(other, other_ball, order)
    assert second.bound / y**2 == pytest.approx(first.bound, rel=1e-3)
    assert second.lmi.gamma / y**2 == pytest.approx(first.lmi.gamma, rel=1e-2)


@settings(max_examples=15)
@given(seeds, orders)
def test_the_lower_bound_is_no_weaker_than_plain_hankel_matrices(seed, order):
    system, Q = random_system(seed), np.array(random_ball(seed).covariance)
    A, B, C, _ = matrices(system)
    right = np.linalg.cholesky(scipy.linalg.solve_discrete_lyapunov(A, B @ Q @ B.T))
    rows = [C @ np.linalg.matrix_power(A, k) @ right for k in range(64)]
    tails = [
        np.sum(scipy.linalg.svdvals(np.vstack(rows[:k]))[order:] ** 2) / k
        for k in 2 ** np.arange(7)
    ]
    assert jd.lower_bound(system, jd.WassersteinBall(Q, 0), order) >= max(tails) * (1 - 1e-6)


def test_the_lower_bound_is_tight_for_a_static_map():
    system = jd.StateSpace(np.zeros((3, 3)), np.eye(3), np.diag([3, 2, 1]), dt=1)
    assert jd.lower_bound(system, jd.WassersteinBall(np.eye(3), 0), 1) == pytest.approx(5, rel=1e-6)


@pytest.mark.parametrize("blocks", [1, 2, 5, 11])
def test_no_window_counts_a_markov_parameter_twice(blocks):
    lengths = np.diff([0, *2 ** np.arange(blocks)])
    for rows, columns in _windows(blocks):
        counts = np.convolve(np.repeat(rows, lengths), np.repeat(columns, lengths))
        assert counts.max() == pytest.approx(1, rel=1e-12)


def delays(channels, steps):
    parts = np.eye(steps, k=-1), np.eye(steps, 1), np.eye(steps)[-1:]
    return jd.StateSpace(*(np.kron(np.eye(channels), part) for part in parts), dt=1)


@pytest.mark.parametrize("mean", [0, 0.03, 3])
def test_a_dead_time_is_not_mistaken_for_a_fast_system(mean):
    system, ball = delays(1, 12), jd.WassersteinBall(1, 1, mean=[mean])
    rival = jd.reduce(system, jd.WassersteinBall(1, 1), 5).model
    assert jd.reduce(system, ball, 5).bound <= 1.00001 * jd.certify(system, rival, ball)


@pytest.mark.parametrize(("channels", "steps", "order"), [(3, 4, 5), (2, 6, 7)])
def test_identical_channels_do_not_trap_the_search(channels, steps, order):
    system, ball = delays(channels, steps), jd.WassersteinBall(np.eye(channels), 1)
    draws = np.random.default_rng(1).standard_normal((8, order + channels, order))
    pairs = np.linalg.qr(draws)[0]
    starts = jd.StateSpace(pairs[:, :order], np.ones((order, channels)), pairs[:, order:], dt=1)
    assert (
        jd.reduce(system, ball, order).bound <= 1.01 * jd.refine(system, starts, ball).bound.min()
    )
