"""Free parameters: always stable, exact on the way there and back, and well scaled."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import optimistix
import pytest
import scipy.linalg
from jax.flatten_util import ravel_pytree
from reference import matrices
from support import KINDS, needs_data, public_model, random_system

import jdromor as jd


def response(model, frequencies):
    A, B, C, D = matrices(model)
    points = np.exp(1j * frequencies) if model.dt else 1j * frequencies
    return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B + 0j) + D


def modes(rates, ratio):
    """Three resonances of equal height."""
    A = scipy.linalg.block_diag(*(rate * np.array([[-ratio, 1], [-1, -ratio]]) for rate in rates))
    drawn, roots = random_system(0), np.sqrt(np.repeat(rates, 2))
    return jd.StateSpace(A, roots[:, None] * drawn.B, drawn.C * roots, np.eye(2), dt=0)


@pytest.mark.parametrize("dt", [0.5, 0.0])
def test_any_values_give_a_stable_model(dt):
    start = jd.StableModel.from_state_space(random_system(0, dt=dt))
    flat, unravel = ravel_pytree(start)
    noise, exponents = np.random.default_rng(0).standard_normal((2, 20, len(flat)))
    values = np.vstack(
        [np.full(len(flat), one) for one in (0.0, 1, -1, 1e30, -1e30)]
        + [size * noise for size in (1e-9, 1, 1e3, 1e100)]
        + [np.asarray(flat) + size * noise for size in (1, 30, 1e9)]
        + [noise * 10 ** (10 * exponents), noise * 1e20 * (exponents > 1)]
    )
    models = jax.jit(jax.vmap(lambda one: unravel(one).to_state_space()))(values)
    assert models.dt == dt
    assert all(np.isfinite(matrix).all() for matrix in matrices(models))
    poles = np.linalg.eigvals(models.A)
    assert (np.abs(poles) < 1).all() if dt else (poles.real < 0).all() and not models.D.any()


@pytest.mark.parametrize("dt", [0.5, 0.0])
@pytest.mark.parametrize("kind", KINDS)
def test_the_round_trip_keeps_the_response(kind, dt):
    model = random_system(1, n=4 if kind == "non-minimal" else 6, kind=kind, dt=dt)
    model = jd.StateSpace(model.A, model.B, model.C, model.C @ model.B, dt=dt)
    back = pickle.loads(pickle.dumps(jd.StableModel.from_state_space(model))).to_state_space()
    found, expected = (response(one, np.linspace(0.1, 3, 30)) for one in (back, model))
    assert back.order == 6
    np.testing.assert_allclose(found, expected, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize(("rates", "ratio"), [([1e-4, 1, 1e4], 0.1), ([1, 3, 100], 1e-6)])
def test_the_round_trip_keeps_stiff_and_sharp_resonances(rates, ratio):
    model = modes(rates, ratio)
    back = jd.StableModel.from_state_space(model).to_state_space()
    np.testing.assert_allclose(
        *(response(one, np.array(rates)) for one in (back, model)), rtol=1e-6
    )


def test_the_conversion_is_traced_and_refuses_what_it_cannot_do():
    singles = [random_system(seed) for seed in range(2)]
    stack = jax.tree.map(lambda *leaves: jnp.stack(leaves), *singles)

    def round_trip(model):
        return jd.StableModel.from_state_space(model).to_state_space()

    back = jax.jit(jax.vmap(round_trip))(stack)
    np.testing.assert_allclose(back.C @ back.A @ back.B, stack.C @ stack.A @ stack.B, atol=1e-12)
    with pytest.raises(jd.InputError, match="no derivative"):
        jax.grad(lambda model: round_trip(model).A.sum())(singles[0])
    with pytest.raises(jd.InputError, match="the model is"):
        round_trip(jd.StateSpace(1.25, 1, 1, dt=1))


def test_the_derivative_by_every_leaf_is_true():
    flat, unravel = ravel_pytree(jd.StableModel.from_state_space(random_system(0, dt=0)))
    point, direction = np.random.default_rng(0).standard_normal((2, len(flat)))

    @jax.jit
    def entries(point):
        return jax.jvp(lambda x: ravel_pytree(unravel(x).to_state_space())[0], [point], [direction])

    expected = (entries(point + 1e-6 * direction)[0] - entries(point - 1e-6 * direction)[0]) / 2e-6
    np.testing.assert_allclose(entries(point)[1], expected, atol=1e-6 * np.abs(expected).max())


def log_error(free, problem):
    return jnp.log(jd.worst_case(problem[0], free.to_state_space(), problem[1]).error)


@needs_data
def test_plain_adam_reaches_the_minimum_of_a_lightly_damped_structure():
    system = jd.prepare(public_model("iss.mat", 0.1))
    ball = jd.WassersteinBall(np.diag([0.01, 1, 1]), 1)
    start, adam = jd.balanced_truncation(system, 10, ball.covariance), optax.adam(1e-2)

    @jax.jit
    def step(free, state, problem):
        value, gradient = jax.value_and_grad(log_error)(free, problem)
        update, state = adam.update(gradient, state)
        return optax.apply_updates(free, update), state, value

    free = jd.StableModel.from_state_space(start)
    state = adam.init(free)
    for _ in range(400):
        free, state, value = step(free, state, (system, ball))
    best = jd.refine(system, start, ball).bound
    assert jd.worst_case(system, start, ball).error > 1.1 * best
    assert np.exp(value) == pytest.approx(best, rel=2e-3)


def test_optimistix_reaches_the_minimum(paper, paper_result):
    system, ball = paper
    free = jd.StableModel.from_state_space(jd.balanced_truncation(system, 2, ball.covariance))
    found = optimistix.minimise(
        log_error, optimistix.BFGS(1e-7, 1e-7), free, (jd.prepare(system), ball), max_steps=2000
    )
    model = found.value.to_state_space()
    assert jd.certify(system, model, ball) == pytest.approx(paper_result.bound, rel=1e-5)
