"""Designs for balls with a filter and for correlated ones, and with the steady state matched."""

import numpy as np
import pytest
from reference import matrices
from spectra import exact_worst_case, response
from support import (
    DATA,
    cases,
    coloured_ball,
    correlated_case,
    needs_data,
    random_ball,
    random_system,
)

import jdromor as jd
from jdromor._search.space import SearchSpace

QUICK = ("paper-2", "ammonia-3", "jet_engine-6-independent", "building-8-known")


def assert_certified(system, result):
    exact = exact_worst_case(system, result.model, result.ball)
    assert result.lower_bound <= exact <= result.bound <= 1.001 * exact


def gain(system):
    return response(system, np.zeros(1))[0].real


@needs_data
@pytest.mark.parametrize("name", QUICK)  # benchmarks/correlated.py runs them all
def test_public_cases(name):
    (case,) = (one for one in cases("cases_correlated.json") if one["name"] == name)
    system, ball = correlated_case(case)
    result = jd.reduce(system, ball, case["order"])
    assert_certified(system, result)
    assert result.bound <= 1.02 * case["best_known"]
    assert result.lmi is None
    if case["filter"]:  # SLICOT's frequency-weighted truncation, at the better of two weights
        assert result.truncation_bound >= 0.999 * case["truncation"]


@needs_data
def test_no_resonance_hides_between_the_nodes_of_a_design(monkeypatch):
    """A large radius flattens the error, so each of the 135 sharp modes could be its peak."""
    system = jd.load(DATA / "iss.mat", dt=0).discretize(0.1)
    ball = jd.WassersteinBall(np.diag([0.01, 1, 1]), 1.0, correlated=True)
    estimates, certify = [], SearchSpace.certify

    def noting(space, candidate):
        estimates.append(float(candidate.fit.error))
        return certify(space, candidate)

    monkeypatch.setattr(SearchSpace, "certify", noting)
    result = jd.refine(system, jd.balanced_truncation(system, 10), ball)
    assert estimates == [pytest.approx(result.bound, rel=1e-3)]


@pytest.mark.parametrize("dt", [1.0, 0.0])
def test_a_free_feedthrough_helps_and_can_be_kept(dt):
    system, ball = random_system(0, dt=dt), coloured_ball(0, dt, True, mean=True)
    free, kept = (jd.reduce(system, ball, 2, keep_feedthrough=one) for one in (False, True))
    assert_certified(system, free)
    assert_certified(system, kept)
    assert free.bound < 0.99 * kept.bound <= 0.99 * kept.truncation_bound
    assert np.array_equal(kept.model.D, system.D)


def test_refine_sweep_and_tolerance():
    system, one = random_system(0), coloured_ball(0, 1.0, True, mean=True)
    best = jd.reduce(system, one, 2)
    refined = jd.refine(system, jd.balanced_truncation(system, 2), one)
    assert_certified(system, refined)
    assert best.bound * 0.999 <= refined.bound < best.plain_truncation_bound

    radii = float(one.radius) * np.array([0, 0.5, 1])
    balls = jd.WassersteinBall(
        one.covariance, radii, mean=one.mean, filter=one.filter, correlated=True
    )
    swept = jd.sweep(system, balls, 2)
    assert_certified(system, swept[1])
    assert np.all(np.diff(swept.bound) > 0)
    assert swept.bound[-1] == pytest.approx(best.bound, rel=1e-3)
    tolerance = 1.02 * max(best.relative_error, best.relative_nominal_error)
    assert jd.reduce(system, one, tolerance=tolerance).model.order == 2


@pytest.mark.parametrize("dt", [1.0, 0.0])
@pytest.mark.parametrize("kind", ["white", "correlated"])
def test_the_steady_state_is_matched_and_soon_reached(kind, dt):
    system = random_system(0, dt=dt)
    ball = random_ball(0) if kind == "white" else coloured_ball(0, dt, True, mean=True)
    result = jd.reduce(system, ball, 2, match_dc=True)
    assert_certified(system, result)
    np.testing.assert_allclose(gain(result.model), gain(system), rtol=1e-9)
    assert result.bound >= 0.999 * jd.reduce(system, ball, 2).bound

    def slowest(one):
        poles = np.linalg.eigvals(matrices(one)[0])
        return np.min(-np.log(np.abs(poles)) if dt else -poles.real)

    assert slowest(result.model) > slowest(system) / 3


def test_the_matched_model_is_the_best_of_a_family_in_closed_form():
    """With one state and the gain g, the model is g a / (s + a), so only a is left to choose."""
    system = jd.StateSpace(np.diag([-1.0, -4, -20]), [1, 2, 5], [1, 1, 1], dt=0)
    ball, g, rates = jd.WassersteinBall(1, 0.5), 1.75, np.geomspace(0.5, 20, 2000)
    family = jd.StateSpace(-rates[:, None, None], g * rates[:, None, None], [[1]], dt=0)
    least = float(jd.worst_case(system, family, ball).error.min())
    assert jd.reduce(system, ball, 1, match_dc=True).bound == pytest.approx(least, rel=1e-4)


def test_an_order_too_low_to_match_is_refused_with_the_least():
    system = random_system(0, m=3, p=3)
    with pytest.raises(jd.InputError, match="order of at least 3"):
        jd.reduce(system, random_ball(0, m=3), 2, match_dc=True)
