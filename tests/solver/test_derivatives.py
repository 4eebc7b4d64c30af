"""Derivatives through `optimize`, against differences. Each program checks many parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from own_sets import COVARIANCES, NormBall, Scenarios
from reference import matrices
from support import coloured_ball, random_ball, random_system

import jdromor as jd


def summary(solution):
    """The error, and numbers that do not depend on the model's coordinates."""
    model = solution.model
    return jnp.array([solution.error, jnp.trace(model.A), (model.C @ model.B + model.D).sum()])


def differences(function, point, step=1e-4):
    steps = step * np.eye(len(point))
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in steps], -1)


def assert_rows_close(found, expected, share):
    sizes = np.abs(expected).max(axis=-1, keepdims=True)
    np.testing.assert_allclose(found / sizes, expected / sizes, atol=share)


def with_jacobian(function, mode):
    """Return one compiled program, as functions for the value and for the Jacobian."""
    if mode == "reverse":
        both = jax.jit(jax.jacrev(lambda *given: (function(*given),) * 2, has_aux=True))
        return lambda *given: both(*given)[1], lambda *given: both(*given)[0]
    along = jax.jit(lambda t, dt, *rest: jax.jvp(lambda t: function(t, *rest), [t], [dt]))
    return (
        lambda t, *rest: along(t, t, *rest)[0],
        lambda t, *rest: np.stack([along(t, dt, *rest)[1] for dt in np.eye(len(t))], -1),
    )


def plant(t, dt):
    """Three masses on springs, by way of each conversion."""
    springs = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    mass, forces = jnp.diag(1 + t[0] * np.arange(3.0)), np.eye(3)[:, :2] + t[2]
    one = jd.StateSpace.from_second_order(
        mass, (0.4 + t[1]) * springs, (1 + t[1]) * springs, forces, np.eye(3)[1:]
    )
    one = jd.StateSpace.from_descriptor(
        np.eye(6) + t[2] * np.eye(6, k=1), one.A, one.B, one.C, dt=0
    )
    return one.discretize(dt) if dt else one


@pytest.mark.parametrize(
    ("ball", "factors", "dt", "mode"),
    [
        (random_ball(0, mean=True), [1, 2], 0.0, "reverse"),
        (coloured_ball(0, 1.0, False, mean=True), [1], 1.0, "reverse"),
        (coloured_ball(0, 0.0, True, shaped=False), [1], 0.0, "forward"),
    ],
    ids=["mean", "filter", "correlated"],
)
def test_by_physical_parameters_and_by_the_ball(ball, factors, dt, mode):
    start = jd.balanced_truncation(plant(np.zeros(3), dt), 2)

    def solved(t):
        moved = jd.WassersteinBall(
            ball.covariance + t[3] * np.diag([1.0, 0]),
            (ball.radius + t[4]) * np.array(factors),
            mean=None if ball.mean is None else ball.mean + t[5],
            filter=jax.tree.map(lambda matrix: matrix * (1 + t[6]), ball.filter),
            correlated=ball.correlated,
        )
        return summary(jd.optimize(plant(t, dt), moved, start)[0])

    value, jacobian = with_jacobian(solved, mode)
    found, expected = jacobian(np.zeros(7)), differences(value, np.zeros(7), 3e-4)
    assert_rows_close(found[:1], expected[:1], 1e-5)
    assert_rows_close(found[1:], expected[1:], 2e-3)
    refined = jd.refine(plant(np.zeros(3), dt), start, ball)
    assert value(np.zeros(7))[0] == pytest.approx(refined.bound, rel=1e-4)


@pytest.fixture(scope="module")
def by_radius_and_gain():
    """For three inputs. The last two arguments are the variances and `max_steps`."""
    system = random_system(5, m=3, p=3)
    start = jd.balanced_truncation(system, 2)

    def solved(t, variances, max_steps):
        moved = jd.StateSpace(system.A, system.B + t[1], system.C, dt=1)
        ball = jd.WassersteinBall(jnp.diag(variances), t[0])
        return summary(jd.optimize(moved, ball, start, max_steps=max_steps))

    return with_jacobian(solved, "reverse")


def test_at_radius_zero_and_a_singular_covariance(by_radius_and_gain):
    value, jacobian = by_radius_and_gain
    rest, h = (np.array([1.0, 1, 0]), 1000), 1e-3
    expected = [
        (4 * value(step, *rest) - value(2 * step, *rest) - 3 * value(0 * step, *rest)) / (2 * h)
        for step in h * np.eye(2)
    ]
    assert_rows_close(jacobian(np.zeros(2), *rest), np.transpose(expected), 2e-3)


def test_an_unfinished_solve_has_no_derivative(by_radius_and_gain):
    value, jacobian = by_radius_and_gain
    arguments = np.array([0.5, 0]), np.ones(3), 1
    assert np.isfinite(value(*arguments)).all()
    assert np.isnan(jacobian(*arguments)).all()


def test_where_the_worst_covariance_is_not_unique_only_the_radius_has_one(by_radius_and_gain):
    value, jacobian = by_radius_and_gain
    arguments = np.array([2.0, 0]), np.zeros(3), 1000  # the error is ρ² times M's top eigenvalue
    found = np.ravel(jacobian(*arguments))
    assert found[0] == pytest.approx(value(*arguments)[0])
    assert np.isnan(found[1:]).all()


def test_the_second_derivatives():
    system = random_system(0)
    start = jd.balanced_truncation(system, 2)

    def solved(t):
        moved = jd.StateSpace(system.A * (1 + t[0]), system.B, system.C, dt=1)
        return summary(jd.optimize(moved, jd.WassersteinBall(np.eye(2), 0.5 + t[1]), start))

    slope, hessian = with_jacobian(jax.jacrev(solved), "forward")
    assert_rows_close(hessian(np.zeros(2)), differences(slope, np.zeros(2)), 1e-3)


def test_a_smooth_set_of_ones_own_in_a_batch():
    system = jd.prepare(random_system(0))

    def solved(t):
        sets = NormBall(t[0] * np.array([1, 2]), jnp.eye(2).at[0, 0].set(t[1]), power=2)
        return summary(jd.optimize(system, sets, 2)[1])

    value, jacobian = with_jacobian(solved, "forward")
    assert_rows_close(jacobian(np.ones(2)), differences(value, np.ones(2), 1e-3), 1e-3)


def test_where_scenarios_tie():
    """Against SciPy's solution of the smooth problem: the least level above every scenario."""
    system = random_system(0)
    start = jd.balanced_truncation(system, 2)

    def problem(t):
        moved = jd.StateSpace(system.A, system.B + t[1], system.C, dt=1)
        return moved, Scenarios(COVARIANCES * (1 + t[0] * np.eye(3)[0, :, None, None]))

    def by_scipy(t):
        (moved, scenarios), first = problem(t), jd.optimize(*problem(t), start).model
        (A, B, C, _), (a, b, c, _) = matrices(moved), matrices(first)

        def model_of(x):
            return x[1:5].reshape(2, 2), np.vstack([b[0], x[5:7]]), x[7:].reshape(2, 2)

        def slack(x):
            a, b, c = model_of(x)
            inputs, outputs = np.vstack([B, b]), np.hstack([C, -c])
            W = scipy.linalg.solve_discrete_lyapunov(
                scipy.linalg.block_diag(A, a).T, outputs.T @ outputs
            )
            return x[0] - np.einsum("kij,ij->k", scenarios.covariances, inputs.T @ W @ inputs)

        x = np.r_[0, a.ravel(), b[1], c.ravel()]
        x[0] = -slack(x).min()
        constraints = {"type": "ineq", "fun": slack, "jac": lambda x: differences(slack, x, 1e-6)}
        x = scipy.optimize.minimize(
            lambda x: x[0], x, jac=lambda x: np.eye(11)[0], constraints=constraints, tol=1e-14
        ).x
        assert np.sum(slack(x) < 1e-9) > 1
        a, b, c = model_of(x)
        return np.array([x[0], np.trace(a), (c @ b).sum()])

    value, jacobian = with_jacobian(lambda t: summary(jd.optimize(*problem(t), start)), "reverse")
    point = np.array([1.0, 0])
    assert value(point)[0] == pytest.approx(by_scipy(point)[0], rel=1e-7)
    assert_rows_close(jacobian(point), differences(by_scipy, point, 1e-3), 1e-3)
