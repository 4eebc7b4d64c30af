"""Balanced truncation under transformations, against the eager one and against differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from jax.flatten_util import ravel_pytree
from support import random_system

import jdromor as jd

COVARIANCE = np.array([[1, 0.3], [0.3, 2]])


def truncation(t, system):
    change = random_system(1, dt=system.dt)
    A, B, C = system.A + t[0] * change.A, system.B + t[1] * change.B, system.C + t[1] * change.C
    moved = jd.StateSpace(A, B, C, dt=system.dt)
    return jd.balanced_truncation(moved, 4, COVARIANCE + t[2] * np.diag([1.0, 0]))


def entries(t, system):
    return ravel_pytree(truncation(t, system))[0]


def impulse(model):
    return jnp.stack([model.C @ jnp.linalg.matrix_power(model.A, k) @ model.B for k in range(4)])


def differences(function, step=1e-5):
    return np.stack([(function(h) - function(-h)) / (2 * step) for h in step * np.eye(3)], -1)


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, atol=share * np.abs(expected).max())


def test_values_and_two_derivatives_of_the_matrices_in_continuous_time():
    system, origin = random_system(0, dt=0), np.zeros(3)
    slope = jax.jacrev(lambda t: (entries(t, system),) * 2, has_aux=True)
    everything = jax.jit(jax.jacfwd(lambda t: (slope(t)[0], slope(t)), has_aux=True))
    second, (first, value) = everything(origin)
    assert_close(value, entries(origin, system), 1e-12)
    assert_close(first, differences(lambda t: entries(t, system)), 1e-7)
    assert_close(second, differences(lambda t: everything(t)[1][0]), 1e-6)


@pytest.mark.filterwarnings("ignore:order 4 is at or above")
def test_hankel_values_that_are_repeated_tiny_or_zero():
    drawn, half = random_system(0), random_system(2, n=3, m=1, p=1)
    # With these inputs, the weighted system is two copies of one.
    A, B, C = (scipy.linalg.block_diag(one, one) for one in (half.A, half.B, half.C))
    repeated = jd.StateSpace(A, B @ np.linalg.inv(np.linalg.cholesky(COVARIANCE)), C, dt=1)
    faint = np.array([1, 1, 1, 1e-2, 1e-7, 1e-7])
    tiny = jd.StateSpace(
        np.diag(np.linspace(-0.8, 0.9, 6)), faint[:, None] * drawn.B, drawn.C * faint, dt=1
    )
    systems = [repeated, tiny, random_system(0, n=4, kind="non-minimal")]
    below_the_order = jd.StateSpace(tiny.A, (faint == 1)[:, None] * drawn.B, drawn.C, dt=1)
    unstable = jd.StateSpace(2 * drawn.A, drawn.B, drawn.C, dt=1)
    stack = jax.tree.map(lambda *leaves: jnp.stack(leaves), *systems, below_the_order, unstable)
    slope = jax.jacrev(lambda t, one: (impulse(truncation(t, one)),) * 2, has_aux=True)
    slopes, values = jax.jit(jax.vmap(slope, (None, 0)))(np.zeros(3), stack)
    for k, system in enumerate(systems):
        expected = differences(lambda t, one=system: impulse(truncation(t, one)), 1e-7)
        assert_close(slopes[k], expected, 1e-5)
    assert_close(values[3], impulse(below_the_order), 1e-12)
    assert np.isnan(slopes[3]).any()
    assert np.isnan(values[4]).all()


def test_a_prepared_system_with_a_traced_covariance():
    system = jd.prepare(random_system(0, kind="badly scaled", dt=0))
    found = jax.jit(jd.balanced_truncation, static_argnums=1)(system, 4, COVARIANCE)
    assert_close(impulse(found), impulse(jd.balanced_truncation(system, 4, COVARIANCE)), 1e-10)
