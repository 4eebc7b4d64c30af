"""Values that were edited as pytrees, or that have been used before, give no stale answer."""

import pickle

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.sparse
from support import coloured_ball, random_ball, random_system

import jdromor as jd

SYSTEM, MODEL, BALL = random_system(0), random_system(1, n=2), random_ball(0)


@pytest.mark.parametrize("function", [jd.worst_case, jd.certify, jd.refine])
def test_an_edited_ball_is_checked_again(function):
    with pytest.raises(jd.InputError, match="covariance"):
        function(SYSTEM, MODEL, eqx.tree_at(lambda ball: ball.covariance, BALL, -np.eye(2)))
    with pytest.raises(jd.InputError, match="negative"):
        function(SYSTEM, MODEL, eqx.tree_at(lambda ball: ball.radius, BALL, -0.5))


def test_a_radius_may_become_a_python_float():
    edited = eqx.tree_at(lambda ball: ball.radius, BALL, 0.25)
    expected = jd.worst_case(SYSTEM, MODEL, jd.WassersteinBall(BALL.covariance, 0.25)).error
    assert jd.worst_case(SYSTEM, MODEL, edited).error == expected
    assert jd.certify(SYSTEM, MODEL, edited) == pytest.approx(float(expected), rel=1e-5)


def test_an_edited_prepared_system_never_gives_the_old_error():
    edited = eqx.tree_at(lambda one: one.system.B, jd.prepare(SYSTEM), 2 * SYSTEM.B)
    expected = jd.worst_case(edited.system, MODEL, BALL).error
    assert expected > 2 * jd.worst_case(SYSTEM, MODEL, BALL).error
    assert jd.worst_case(edited, MODEL, BALL).error == pytest.approx(float(expected))
    assert jd.certify(edited, MODEL, BALL) == pytest.approx(float(expected), rel=1e-5)
    assert jax.jit(jd.worst_case)(edited, MODEL, BALL).error == np.inf


@pytest.mark.parametrize("kind", [jd.StateSpace, jd.SparseSystem])
def test_certifying_leaves_a_prepared_system_as_it_was(kind):
    A, ends = scipy.sparse.diags([1.0, -2, 1], [-1, 0, 1], (60, 60)), np.eye(60)[:, [0, 7]]
    prepared = jd.prepare(kind(A, ends, ends.T, dt=0), accuracy=1e-2)
    before = jd.simulate(prepared, np.ones((5, 2)), dt=1.0)
    model = jd.balanced_truncation(kind(A, ends, ends.T, dt=0), 10)
    bound = jd.certify(prepared, model, BALL)
    for one in (prepared, pickle.loads(pickle.dumps(prepared))):
        np.testing.assert_array_equal(jd.simulate(one, np.ones((5, 2)), dt=1.0), before)
        assert jd.certify(one, model, BALL) == pytest.approx(bound, rel=1e-2)


def test_a_correlated_ball_by_the_system_and_its_worst_covariance():
    ball = coloured_ball(0, 1.0, True, mean=True)

    def results(t):
        system = jd.StateSpace(SYSTEM.A * (1 + t), SYSTEM.B, SYSTEM.C, dt=1)
        found = jd.worst_case(system, MODEL, ball)
        return found.error, found.covariance

    both = jax.jit(lambda t: jax.jvp(results, [t], [1.0]))
    for slope, above, below in zip(both(0.0)[1], both(1e-5)[0], both(-1e-5)[0], strict=True):
        np.testing.assert_allclose(slope, (above - below) / 2e-5, rtol=1e-4)
