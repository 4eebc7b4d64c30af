"""jit, vmap, grad, jacfwd and hessian, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from jax.flatten_util import ravel_pytree
from reference import matrices, precise_maximum
from support import coloured_ball, random_ball, random_system, static_pair

import jdromor as jd


def check_derivatives(function, tree, *, second=True):
    """Along a random three-dimensional slice through every leaf."""
    flat, unravel = ravel_pytree(tree)
    directions = np.random.default_rng(0).standard_normal((len(flat), 3)) / np.sqrt(len(flat))

    def along(x):
        return function(unravel(flat + directions @ x))

    def differences(f):
        return np.array([(f(step) - f(-step)) / 2e-6 for step in 1e-6 * np.eye(3)])

    origin, gradient = np.zeros(3), jax.jit(jax.grad(along))
    expected = differences(jax.jit(along))
    for found in (gradient(origin), jax.jit(jax.jacfwd(along))(origin)):
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())
    if second:
        expected = differences(gradient)
        found = jax.jit(jax.hessian(along))(origin)
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


def problem(dt=1.0):
    system = random_system(0, n=4, dt=dt)
    return system, jd.balanced_truncation(system, 2), random_ball(0, mean=True)


def rebuilt(ball):
    return jd.WassersteinBall(ball.covariance, ball.radius, mean=ball.mean)


@pytest.mark.parametrize("dt", [1.0, 0.0])
def test_worst_case_in_everything_at_once(dt):
    system, model, ball = problem(dt)

    def error(arguments):
        full, reduced, ball = arguments
        pair = jd.StateSpace(*full, dt=dt), jd.StateSpace(*reduced, dt=dt)
        return jd.worst_case(*pair, rebuilt(ball)).error

    kept = 4 if dt else 3  # in continuous time D must not move
    check_derivatives(error, (matrices(system)[:kept], matrices(model)[:kept], ball))


def test_prepared_system_with_model_and_ball():
    system, model, ball = problem()
    prepared = jd.prepare(system)

    def error(arguments):
        found = jd.worst_case(prepared, arguments[0], rebuilt(arguments[1]))
        return found.error + found.covariance[0, 1]

    check_derivatives(error, (model, ball))


@pytest.mark.parametrize("outputs", [1, 3, 140])
def test_a_large_prepared_system_whose_first_doublings_are_tabulated(outputs):
    drawn = random_system(0, n=130, p=outputs)
    # Slow enough that doublings remain after the tabulated ones.
    system = jd.StateSpace(drawn.A * 0.995 / 0.85, drawn.B, drawn.C, dt=1)
    prepared, model = jd.prepare(system), jd.balanced_truncation(system, 3)
    A, B = scipy.linalg.block_diag(system.A, model.A), np.vstack([system.B, model.B])
    C = np.hstack([system.C, -model.C])
    expected = B.T @ scipy.linalg.solve_discrete_lyapunov(A.T, C.T @ C) @ B
    np.testing.assert_allclose(jd.error_matrix(prepared, model), expected, rtol=1e-9)
    check_derivatives(lambda model: jd.expected_error(prepared, model, np.eye(2)), model)


def test_eager_gradient_equals_the_jitted_one():
    system, model, ball = problem()
    gradient = jax.grad(lambda system: jd.worst_case(system, model, ball).error)
    np.testing.assert_allclose(gradient(system).A, jax.jit(gradient)(system).A, rtol=1e-9)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_a_prepared_system_gives_no_silent_zero_derivative(wrap):
    system, model, ball = problem()
    error = wrap(lambda system: jd.worst_case(system, model, ball).error)
    with pytest.raises(ValueError, match="prepare inside"):
        jax.grad(error, allow_int=True)(jd.prepare(system))


@pytest.mark.parametrize(
    "function",
    [
        jd.h2_norm,
        lambda system: jd.hankel_singular_values(system)[1],
        lambda system: jd.solve_discrete_lyapunov(system.A, system.B @ system.C)[0, 1],
        lambda system: jd.gelbrich_distance(system.B.T @ system.B, system.C @ system.C.T),
    ],
    ids=["h2", "hankel", "lyapunov", "gelbrich"],
)
def test_functions_of_one_system(function):
    check_derivatives(function, random_system(0, n=4))


def test_through_the_hold_of_a_non_minimal_system():
    system = random_system(0, n=2, kind="non-minimal", dt=0)
    model = jd.balanced_truncation(system.discretize(0.2), 1)
    check_derivatives(
        lambda one: jd.expected_error(one.discretize(0.2), model, np.eye(2)), system, second=False
    )


@pytest.mark.parametrize(
    ("M", "nominal", "radius"),
    [([2, 2], [1, 3], 0.5), ([2, 1], [1, 0], 0.5), ([2, 1], [0, 1], 2), ([2, 1], [0, 0], 1)],
    ids=["repeated", "singular", "hard", "zero"],
)
def test_derivatives_at_degenerate_points(M, nominal, radius):
    def ours(x):
        system = jd.StateSpace(0.0, np.zeros((1, 2)), np.zeros((2, 1)), dt=1)
        model = jd.StateSpace(system.A, system.B, system.C, jnp.diag(jnp.sqrt(x[:2])), dt=1)
        return jd.worst_case(system, model, jd.WassersteinBall(x[2] * np.diag(nominal), x[3])).error

    def exact(x):
        return precise_maximum(np.diag(x[:2]), x[2] * np.diag(nominal), x[3])

    point, steps = np.array([*M, 1, radius], float), 1e-4 * np.eye(4)

    def slope(f):
        return lambda x: np.array([(f(x + step) - f(x - step)) / 2e-4 for step in steps])

    np.testing.assert_allclose(jax.grad(ours)(point), slope(exact)(point), atol=1e-6)
    np.testing.assert_allclose(jax.hessian(ours)(point), slope(slope(exact))(point), atol=1e-5)


def test_slope_at_radius_zero():
    pair = static_pair(np.diag([2.0, 1]))
    slope = jax.grad(
        lambda radius: jd.worst_case(*pair, jd.WassersteinBall(np.eye(2), radius)).error
    )
    assert slope(0.0) == pytest.approx(2 * np.sqrt(5))


def test_gelbrich_gradient_at_singular_and_repeated_spectra():
    slope = jax.grad(lambda s: jd.gelbrich_distance(s * np.ones((3, 3)), np.eye(3)) ** 2)
    assert slope(1.0) == pytest.approx(3 - np.sqrt(3))


def test_stacks_broadcast_and_agree_with_vmap():
    system = jd.prepare(random_system(0))
    singles = [random_system(seed, n=2) for seed in range(3)]
    models = jax.tree.map(lambda *leaves: jnp.stack(leaves), *singles)
    radii = np.array([0, 0.3, 1, 2])
    found = jd.worst_case(system, models, jd.WassersteinBall(np.eye(2), radii[:, None]))
    assert found.covariance.shape == (4, 3, 2, 2)

    def one(model, radius):
        return jd.worst_case(system, model, jd.WassersteinBall(np.eye(2), radius)).error

    expected = [[one(model, radius) for model in singles] for radius in radii]
    np.testing.assert_allclose(found.error, expected, rtol=1e-12)
    mapped = jax.vmap(jax.vmap(one, (0, None)), (None, 0))(models, radii)
    np.testing.assert_allclose(mapped, expected, rtol=1e-12)
    np.testing.assert_allclose(
        jax.vmap(jd.h2_norm)(models), [*map(jd.h2_norm, singles)], rtol=1e-12
    )


@pytest.mark.parametrize("count", [0, 100_003])
def test_chunked_batches_match_the_closed_form(count):
    radii = np.linspace(0, 3, count)
    found = jd.worst_case(*static_pair(3 * np.eye(2)), jd.WassersteinBall(np.diag([9, 16]), radii))
    np.testing.assert_allclose(found.error, 3 * (5 + radii) ** 2, rtol=1e-13)


def test_memory_does_not_grow_with_the_number_of_models():
    system, ball = jd.prepare(random_system(0, n=120)), random_ball(0)

    def working_bytes(count):
        models = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct((count, *leaf.shape), leaf.dtype), random_system(0)
        )
        gradient = jax.jit(jax.grad(lambda models: jd.worst_case(system, models, ball).error.sum()))
        return gradient.lower(models).compile().memory_analysis().temp_size_in_bytes

    # Less than one 120 × 6 Sylvester solution for each further model.
    assert working_bytes(20_000) - working_bytes(10_000) < 10_000 * 120 * 6 * 8 / 4


def test_new_values_do_not_recompile(caplog):
    def run(seed, kind):
        system = random_system(seed, kind=kind)
        ball = jd.WassersteinBall(np.eye(2) * (1 + seed), [0.1, 1 + seed])
        model = jd.balanced_truncation(system, 2)
        jd.worst_case(system, model, ball)
        jd.refine(system, model, ball)

    run(0, "plain")
    with jax.log_compiles():
        run(1, "nearly unstable")
        assert not [record for record in caplog.records if "Compiling" in record.message]
        jax.jit(lambda x: x + 1)(0.0)  # shows that a compilation would have been seen
        assert [record for record in caplog.records if "Compiling" in record.message]


def test_a_traced_negative_radius_is_no_gain():
    pair = static_pair(np.eye(2))
    error = jax.jit(lambda r: jd.worst_case(*pair, jd.WassersteinBall(np.eye(2), r)).error)
    np.testing.assert_allclose(error(np.array([-10, -1e-3, 0.0])), [np.inf, np.inf, 2])


def test_mapping_over_a_ball_without_the_axis_is_explained():
    pair, balls = static_pair(np.eye(2)), jd.WassersteinBall(np.eye(2), [1, 2])
    with pytest.raises(ValueError, match="axis that its covariance lacks"):
        jax.vmap(lambda ball: jd.worst_case(*pair, ball).error)(balls)


def test_the_squared_norm_of_a_zero_system_has_zero_slope():
    assert jax.grad(lambda B: jd.h2_norm(jd.StateSpace(0.5, B, 1, dt=1)) ** 2)(0.0) == 0


@pytest.mark.parametrize(("correlated", "dt"), [(False, 0.0), (True, 1.0)])
def test_first_derivatives_for_a_ball_with_a_filter(correlated, dt):
    system, model, _ = problem(dt)
    prepared, given = jd.prepare(system), coloured_ball(0, dt, correlated, mean=True)

    def error(tree):
        model, *ball, mean = tree
        ball = jd.WassersteinBall(*ball, mean=mean, filter=given.filter, correlated=correlated)
        return jd.worst_case(prepared, model, ball).error

    flat, unravel = ravel_pytree((model, given.covariance, given.radius, given.mean))
    both = jax.jit(jax.value_and_grad(lambda flat: error(unravel(flat))))
    expected = [(both(flat + h)[0] - both(flat - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(flat))]
    np.testing.assert_allclose(both(flat)[1], expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("kind", ["white", "filter", "correlated"])
def test_the_strict_modes_of_jax(kind):
    system, model, ball = problem(0.0 if kind == "white" else 1.0)
    if kind != "white":
        ball = coloured_ball(0, 1.0, kind == "correlated", mean=True)
    radii = float(ball.radius) * np.arange(1, 4)

    def errors(model):
        balls = jd.WassersteinBall(
            ball.covariance, radii, mean=ball.mean, filter=ball.filter, correlated=ball.correlated
        )
        return jd.worst_case(system, model, balls).error

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found, slope = jax.value_and_grad(lambda model: errors(model)[0])(model)
    assert found == pytest.approx(jd.certify(system, model, ball), rel=1e-5)
    assert np.isfinite(slope.A).all()
