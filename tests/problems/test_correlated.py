"""Balls with a filter, and correlated ones, against quadrature and simulation."""

import equinox as eqx
import numpy as np
import pytest
import scipy.signal
from reference import matrices
from spectra import exact_worst_case
from support import KINDS, coloured_ball, random_system

import jdromor as jd

LAG, NOTHING = jd.StateSpace(0.5, 1, 1, dt=1), jd.StateSpace(0, 0, 0, dt=1)
GUST = scipy.signal.dlti([0.6, 0], [1, -0.8])


@pytest.mark.parametrize(
    ("system", "model", "shaping", "radius", "independent", "correlated"),
    [
        (LAG, NOTHING, None, 0.5, 3, 3.8486846988),
        (LAG, NOTHING, None, 2, 12, 22.2117732022),
        (LAG, NOTHING, GUST, 0, 28 / 9, 28 / 9),
        (
            jd.StateSpace(-1, 1, 1, dt=0),
            jd.StateSpace(-1, 0, 0, dt=0),
            None,
            0.5,
            1.125,
            1.1999011884,
        ),
    ],
)
def test_values_in_closed_form(system, model, shaping, radius, independent, correlated):
    for flag, expected in ((False, independent), (True, correlated)):
        ball = jd.WassersteinBall(1, radius, filter=shaping, correlated=flag)
        assert jd.worst_case(system, model, ball).error == pytest.approx(expected, rel=1e-8)
        assert expected <= jd.certify(system, model, ball) <= expected * (1 + 1e-5)


@pytest.mark.parametrize("dt", [1.0, 0.0])
@pytest.mark.parametrize("seed", range(15))
def test_the_bounds_bracket_the_exact_worst_case(seed, dt):
    system = random_system(seed, kind=KINDS[seed % 5], dt=dt)
    model = jd.balanced_truncation(system, 2)
    rank = 1 if seed % 4 == 3 else None
    ball = coloured_ball(seed, dt, seed % 3 > 0, shaped=seed % 3 < 2, rank=rank, mean=seed % 2)
    exact = exact_worst_case(system, model, ball)
    assert jd.lower_bound(system, ball, 2) <= exact <= jd.certify(system, model, ball)
    assert jd.certify(system, model, ball) <= 1.001 * exact


def stiff_system(kind):
    """The inputs of either barely reach most of its states."""
    if kind == "rod":
        n, unit = 120, np.eye(120)
        A = 0.01 * n**2 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * unit)
        return jd.StateSpace(A, unit[n // 2], unit[n // 3], dt=0)
    random = np.random.default_rng(0)
    turn = np.linalg.qr(random.standard_normal((60, 60)))[0]
    A = turn * -np.logspace(-3.5, 3.5, 60) @ turn.T
    return jd.StateSpace(A, *random.standard_normal((2, 60)), dt=0)


@pytest.mark.parametrize("dt", [0, 1e-3])
@pytest.mark.parametrize(("kind", "order"), [("rod", 3), ("rod", 8), ("seven decades", 6)])
def test_the_bound_is_tight_for_stiff_systems(kind, order, dt):
    system, shaping = stiff_system(kind), jd.StateSpace(-1, 1, 1, dt=0)
    system, shaping = (one.discretize(dt) if dt else one for one in (system, shaping))
    model = jd.balanced_truncation(system, order)
    ball = jd.WassersteinBall(1, 0.5, filter=shaping, correlated=True)
    exact = exact_worst_case(system, model, ball)
    assert exact <= jd.certify(system, model, ball) <= 1.001 * exact


def test_a_model_that_is_nearly_exact_still_has_a_bound():
    system, shaping = stiff_system("rod"), jd.StateSpace(-1, 1, 1, dt=0)
    ball = jd.WassersteinBall(1, 0.5, filter=shaping, correlated=True)
    assert jd.evaluate(system, jd.balanced_truncation(system, 15), ball).relative_error < 1e-9


@pytest.mark.parametrize("dt", [1.0, 0.0])
@pytest.mark.parametrize("correlated", [False, True])
def test_the_evaluator_is_accurate(correlated, dt):
    for seed in range(12):  # of one shape, so that it compiles once
        system = random_system(seed, kind=KINDS[seed % 4], dt=dt)
        model = jd.balanced_truncation(system, 2)
        ball = coloured_ball(seed, dt, correlated, rank=1 if seed % 5 == 4 else None, mean=True)
        if seed % 4 == 3:  # float64, on either side, loses a steady-state gain of 1e8 to 1
            ball = eqx.tree_at(lambda one: one.mean, ball, 0 * ball.mean)
        found = jd.worst_case(system, model, ball).error
        assert found == pytest.approx(exact_worst_case(system, model, ball), rel=1e-4), seed


def test_batches_of_balls_and_models_agree_with_single_certificates():
    system, one = random_system(0), coloured_ball(0, 1.0, True)
    A, B, C, _ = matrices(jd.balanced_truncation(system, 2))
    models = jd.StateSpace(np.array([A, 0.9 * A, 9 * A]), B, C, dt=1)
    radii = np.array([0, 0.01, 1, 100])[:, None]
    balls = jd.WassersteinBall(one.covariance, radii, filter=one.filter, correlated=True)
    found = jd.worst_case(system, models, balls).error
    assert np.isinf(found[:, 2]).all()
    np.testing.assert_allclose(found, jd.certify(system, models, balls), rtol=1e-4)


@pytest.mark.parametrize(
    ("correlated", "nominal"), [(False, [1, 0.2]), (True, [1, 0.2]), (True, [0, 0])]
)
def test_a_simulation_at_the_worst_spectrum_attains_the_bound(correlated, nominal):
    system, length = random_system(3), 2**16
    model, shaping = jd.balanced_truncation(system, 2), coloured_ball(3, 1.0, False).filter
    ball = jd.WassersteinBall(
        np.diag(nominal), 0.6, mean=[0.3, -0.1], filter=shaping, correlated=correlated
    )
    worst = jd.worst_spectrum(system, model, ball, 2 * np.pi * np.fft.rfftfreq(length))
    values, vectors = np.linalg.eigh(worst.density)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(values.shape))
    lines = np.einsum("kij,kj->ki", vectors, np.sqrt(length * np.maximum(values, 0)) * phases)
    inputs = np.fft.irfft(lines, axis=0) + worst.mean
    powers, directions = np.linalg.eigh(worst.tone_power)
    wave = np.exp(1j * worst.tone_frequency * np.arange(length))
    tone = np.outer(wave, directions[:, -1]).real
    inputs += tone * np.sqrt(powers[-1] / np.mean(np.sum(tone**2, axis=1)))
    full, reduced = (scipy.signal.dlsim(one.to_scipy(), inputs)[1] for one in (system, model))
    met = np.mean(np.sum((full - reduced)[100:] ** 2, axis=1))
    assert met == pytest.approx(jd.certify(system, model, ball), rel=0.01)


def test_the_worst_spectrum_lies_on_the_boundary_of_the_ball():
    system, model = jd.StateSpace(-1, 1, 1, dt=0), jd.StateSpace(-1, 0, 0, dt=0)
    rates = np.linspace(0, 300, 30_001)
    worst = jd.worst_spectrum(system, model, jd.WassersteinBall(1, 0.5, correlated=True), rates)
    moved = (np.sqrt(worst.density.real) - np.sqrt(worst.nominal.real)).ravel() ** 2
    assert np.trapezoid(moved, rates) / np.pi == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize(
    ("shaping", "message"),
    [
        (jd.StateSpace(1.5, 1, 1, dt=1), "filter is unstable.*1.5"),
        (jd.StateSpace(1, 1, 1, dt=1), "unstable or marginal.*correlated=True"),
        (jd.StateSpace(0.5, [[1, 1]], 1, dt=1), "1 × 1, but the filter has 2 inputs"),
        (jd.StateSpace(0.5, 1, [1, 1], dt=1), "2 outputs, but the system has 1"),
        (jd.StateSpace(0.5, 1, 1, dt=0.1), "dt=1, and the filter is discrete, dt=0.1"),
        (jd.StateSpace(-1, 1, 1, dt=0), "filter is continuous. Give a discrete filter"),
    ],
)
def test_a_filter_that_does_not_fit_is_refused(shaping, message):
    with pytest.raises(jd.InputError, match=message):
        jd.certify(LAG, NOTHING, jd.WassersteinBall(1, 0.5, filter=shaping))


def test_no_gamma_is_offered_for_such_a_ball():
    with pytest.raises(jd.InputError, match="only for independent inputs"):
        jd.dromor(random_system(0), coloured_ball(0, 1.0, True), 2)


@pytest.mark.parametrize("dt", [1, 0])
@pytest.mark.parametrize("shaped", [False, True])
@pytest.mark.parametrize("correlated", [False, True])
def test_an_exact_model_has_a_bound_at_the_level_of_rounding(correlated, shaped, dt):
    """The second input is idle, and it is the only one that the filter colours."""
    A = np.diag([0.5, -0.3, 0.8]) - (1 - dt) * np.eye(3)
    system = jd.StateSpace(A, np.c_[np.ones(3), np.zeros(3)], np.ones(3), dt=dt)
    shaping = jd.StateSpace(-0.5, [[0, 1]], [[0], [1]], np.diag([1, 0]), dt=dt) if shaped else None
    ball = jd.WassersteinBall(np.eye(2), 0.5, filter=shaping, correlated=correlated)
    assert jd.certify(system, system, ball) < 1e-20
    with pytest.warns(jd.Notice, match="exact"):
        assert jd.reduce(system, ball, 3).bound < 1e-20


def test_a_loose_bound_comes_with_a_notice():
    """The model is poor only for an input that the ball rules out, and rounding lets it through."""
    system = jd.StateSpace(0.5, [[1, 0]], 1, dt=1)
    model = jd.StateSpace(0.5, [[1 + 3 * 2.0**20, -(2.0**20)]], 1, dt=1)
    with pytest.warns(jd.Notice, match="looser than usual"):
        assert jd.certify(system, model, jd.WassersteinBall([[1, 3], [3, 9]], 0)) > 1e-6
