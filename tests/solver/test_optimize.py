"""`optimize` and sets of one's own, on ordinary and on awkward input."""

import math
import pickle
import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.sparse
from own_sets import COVARIANCES, NormBall, Scenarios
from reference import precise_worst_case
from support import KINDS, coloured_ball, random_ball, random_system

import jdromor as jd
from jdromor._linalg.implicit import differentiable_once

SYSTEM, BALL = random_system(0), random_ball(0)
START = jd.balanced_truncation(SYSTEM, 2)
UNSTABLE = jd.StateSpace(2 * START.A, START.B, START.C, dt=1)


def stacked(*trees):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


@pytest.fixture(scope="module")
def best():
    return jd.refine(SYSTEM, START, BALL).bound


@pytest.mark.parametrize("dt", [1.0, 0.0])
@pytest.mark.parametrize("kind", KINDS)
def test_an_order_as_the_start(kind, dt):
    system = random_system(3, n=4 if kind == "non-minimal" else 6, kind=kind, dt=dt)
    found = jd.optimize(system, BALL, 2)
    assert found.converged
    assert found.error == pytest.approx(precise_worst_case(system, found.model, BALL), rel=1e-6)
    truncation = jd.balanced_truncation(system, 2, BALL.covariance)
    assert found.error <= jd.refine(system, truncation, BALL).bound


def test_awkward_starts_under_vmap_and_an_unstable_system_beside_them(best):
    unobservable = jd.StateSpace(np.diag([0.5, 0.2]), START.B, [[1, 0], [1, 0]], dt=1)
    starts = stacked(START, UNSTABLE, unobservable, jax.tree.map(jnp.zeros_like, START), START)
    systems = stacked(*[SYSTEM] * 4, jd.StateSpace(2 * SYSTEM.A, SYSTEM.B, SYSTEM.C, dt=1))
    found = jax.vmap(jd.optimize)(systems, stacked(*[BALL] * 5), starts)
    np.testing.assert_allclose(found.error, [best] * 4 + [np.inf], rtol=1e-5)
    assert found.converged.tolist() == [True] * 4 + [False]


def test_degenerate_balls_and_systems():
    for covariance, radius in [(np.ones((2, 2)), 0), (np.zeros((2, 2)), 1)]:
        ball = jd.WassersteinBall(covariance, radius)
        refined = jd.refine(SYSTEM, START, ball).bound
        assert jd.optimize(SYSTEM, ball, 2).error == pytest.approx(refined, rel=1e-5)
    for reached in (0, 1, 2):  # the order is at or above the minimal one
        B = np.eye(6, 2) * (np.arange(2) < reached)
        found = jd.optimize(jd.StateSpace(np.diag(np.arange(1, 7) / 8), B, SYSTEM.C, dt=1), BALL, 2)
        assert found.converged
        assert found.error < 1e-20


def test_a_sparse_system():
    A, ends = scipy.sparse.diags([1.0, -2, 1], [-1, 0, 1], (6, 6)), np.eye(6)[:, [0, 4]]
    sparse = jd.SparseSystem(A, ends, np.eye(6)[[1, 2]], dt=0)
    expected = jd.optimize(sparse.to_dense(), BALL, 2).error
    assert jd.optimize(sparse, BALL, 2).error == pytest.approx(float(expected), rel=1e-6)


def test_solutions_stack_and_pickle_and_new_values_compile_nothing(caplog, best):
    first, other = jd.optimize(SYSTEM, BALL, START), (random_system(1), random_ball(1))
    with jax.log_compiles():
        second = jd.optimize(*other, START, max_steps=2)
    assert "Compiling" not in caplog.text
    both = pickle.loads(pickle.dumps(stacked(first, second)))
    assert both[0].error == pytest.approx(best, rel=1e-5)
    assert (both[1].steps, both[1].converged) == (2, False)
    np.testing.assert_array_equal(both[1].model.A, second.model.A)


def test_an_optimiser_that_is_reused_is_compiled_once(caplog):
    adam = optax.adam(0.03)
    jd.refine(SYSTEM, START, BALL, optimizer=adam, max_steps=5)
    with jax.log_compiles():
        jd.refine(SYSTEM, START, random_ball(1), optimizer=adam, max_steps=5)
    assert "Compiling" not in caplog.text


def test_scan_warm_starts_along_the_radius(best):
    def step(model, radius):
        found = jd.optimize(SYSTEM, jd.WassersteinBall(BALL.covariance, radius), model)
        return found.model, found

    path = jax.lax.scan(step, START, np.linspace(0, BALL.radius, 4))[1]
    assert path[-1].error == pytest.approx(best, rel=1e-5)


def test_float32(best):
    with jax.enable_x64(False):
        system, start, ball = jax.tree.map(np.float32, (SYSTEM, START, BALL))
        again = jd.StableModel.from_state_space(start).to_state_space()
        found = jd.optimize(system, ball, again)
    np.testing.assert_allclose(again.C @ again.B, start.C @ start.B, rtol=1e-4)
    assert found.error.dtype == np.float32
    assert found.error == pytest.approx(best, rel=1e-3)


def test_refusals():
    with pytest.raises(jd.InputError, match="the start is unstable"):
        jd.optimize(SYSTEM, BALL, UNSTABLE)
    with pytest.raises(jd.InputError, match="static_argnums"):
        jax.jit(jd.optimize)(SYSTEM, BALL, 2)
    with pytest.raises(jd.InputError, match="2 inputs"):
        jd.optimize(SYSTEM, NormBall(1.0, np.eye(3)), 2)
    for certifying in (jd.certify, jd.evaluate, jd.refine, jd.worst_spectrum):
        with pytest.raises(jd.InputError, match="only for a WassersteinBall"):
            certifying(SYSTEM, START, Scenarios(COVARIANCES))
    for certifying in (jd.reduce, jd.sweep, jd.dromor, jd.lower_bound):
        with pytest.raises(jd.InputError, match="only for a WassersteinBall"):
            certifying(SYSTEM, Scenarios(COVARIANCES), 2)


def test_batches_of_ones_own_sets():
    M = np.asarray(jd.error_matrix(SYSTEM, START))
    sets = NormBall(np.array([1, 2]), np.eye(2, dtype=int), power=2)
    found = jd.worst_case(SYSTEM, START, sets)
    np.testing.assert_allclose(found.error, np.trace(M) + np.array([1, 4]) * np.linalg.norm(M))
    np.testing.assert_allclose(found.covariance[1], np.eye(2) + 4 * M / np.linalg.norm(M))
    assert (sets[1].radius, sets[1].batch_shape) == (2, ())
    np.testing.assert_array_equal(jd.worst_case(SYSTEM, UNSTABLE, sets).covariance[0], np.eye(2))
    jax.eval_shape(lambda: jd.optimize(SYSTEM, sets[0], START))

    stack = stacked(*(Scenarios(k * COVARIANCES) for k in (1, 2, 3)))
    expected = np.arange(1, 4) * np.einsum("kij,ij->k", COVARIANCES, M).max()
    np.testing.assert_allclose(jd.worst_case(SYSTEM, START, stack).error, expected)
    mapped = jax.vmap(lambda one: jd.worst_case(SYSTEM, START, one).error)(stack)
    np.testing.assert_allclose(mapped, expected)


def test_a_batch_that_can_be_read_in_two_ways_is_refused():
    class Weighted(Scenarios):
        weights: jax.Array
        margin: jax.Array

        def worst_error(self, M):
            errors = jnp.einsum("kij,ij->k", self.covariances, M)
            return jnp.sum(self.weights * errors) + self.margin * errors.max()

    assert Weighted(COVARIANCES, np.ones(3), np.ones(4)).batch_shape == (4,)
    with pytest.raises(jd.InputError, match="which of them are shared"):
        jd.worst_case(SYSTEM, START, Weighted(COVARIANCES, np.ones(3), np.ones(3)))


def test_a_second_derivative_that_would_be_wrong_is_nan():
    assert jax.grad(lambda t: differentiable_once(3 * t))(0.0) == 3
    second = jax.hessian(lambda t: jnp.array([differentiable_once(3 * t), t**2]))(0.0)
    np.testing.assert_array_equal(second, [np.nan, 2])


@pytest.mark.parametrize("correlated", [None, True], ids=["white", "correlated"])
def test_the_mapped_gradient_exports_for_cuda_and_gives_lapack_no_large_stack(correlated):
    ball = coloured_ball(0, 0.0, True) if correlated else random_ball(0, mean=True)

    def loss(system, radius):
        found = jd.optimize(system, eqx.tree_at(lambda one: one.radius, ball, radius), 2)
        return found.error + (0 if correlated else jnp.trace(found.model.A))

    systems = jax.tree.map(lambda matrix: np.tile(matrix, (512, 1, 1)), random_system(0, dt=0))
    traced = jax.jit(jax.vmap(jax.grad(loss, (0, 1)))).trace(systems, np.ones(512))
    for_cuda = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert not re.search(r"custom_call @\w*(callback|lapack)", for_cuda)
    calls = re.findall(r"@lapack_\w+\(.*?: \(tensor<([\dx]+)x", traced.lower().as_text())
    shapes = [list(map(int, one.split("x"))) for one in calls]
    assert max(math.prod(one) * one[-1] for one in shapes if math.prod(one[:-2]) > 1) < 20_000
