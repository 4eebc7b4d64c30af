"""Derivatives by physical parameters, against differences of the conversions on known values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plants import matrices

import jdromor as jd

LINKS = np.diff(np.eye(4), axis=0)[:, 1:]
MASS, STIFFNESS = np.eye(3) + 0.1 * np.ones((3, 3)), LINKS.T @ LINKS
FORCE, TIP = np.array([0.0, 0.3, 1]), np.eye(3)[2]
POINT, DIRECTION = np.array([1.3, 0.2, 2.0]), np.array([0.5, -0.3, 1])


def structure(p):
    mass = MASS + p[0] * np.diag([1.0, 0, 2])
    return jd.StateSpace.from_second_order(
        mass, p[1] * STIFFNESS, p[2] * STIFFNESS, FORCE, TIP, p[1] * FORCE, Ca=0.1 * TIP
    ).discretize(0.4)


def with_repeated_modes(p):
    stiffness = p[2] * MASS + (p[0] - POINT[0]) * STIFFNESS
    return jd.StateSpace.from_second_order(MASS, None, stiffness, FORCE, TIP, damping_ratio=p[1])


def descriptor(p):
    units = np.geomspace(1e-9, 1e9, 6)[:, None]
    E, A = (
        np.kron(np.eye(2), MASS) + p[0] * np.eye(6, k=1),
        np.eye(6, k=-1) * p[1] - p[2] * np.eye(6),
    )
    return jd.StateSpace.from_descriptor(units * E, units * A, units, np.ones(6), dt=0)


def entries(system):
    return jnp.concatenate([jnp.ravel(getattr(system, name)) for name in "ABCD"])


def difference(function, step=1e-5):
    ahead, behind = (np.array(function(POINT + side * step * DIRECTION)) for side in (1, -1))
    return (ahead - behind) / (2 * step)


@pytest.mark.parametrize("build", [structure, with_repeated_modes, descriptor])
def test_the_matrices_under_jit_vmap_jvp_and_grad(build):
    def flat(p):
        return entries(build(p))

    def derivatives(p):
        return *jax.jvp(flat, (p,), (DIRECTION,)), jax.grad(lambda p: flat(p).sum())(p)

    points, wanted = np.stack([POINT, POINT * [1, 0.1, 1e4]]), difference(flat)
    values, slopes, gradients = map(np.array, jax.jit(jax.vmap(derivatives))(points))
    np.testing.assert_allclose(values, [flat(one) for one in points], rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(slopes[0], wanted, rtol=1e-6, atol=1e-8)
    assert gradients[0] @ DIRECTION == pytest.approx(wanted.sum(), rel=1e-6)


def test_the_traced_hold_keeps_the_slow_pole_of_a_stiff_system():
    T = np.array([[1.0, 1], [0, 1]])
    system = jd.StateSpace(T * [-1, -(2.0**40)] @ np.linalg.inv(T), [1, 0], [1, 0], dt=0)
    A, B, _, _ = matrices(jax.jit(lambda one: one.discretize(1))(system))
    np.testing.assert_allclose([A[0, 0], B[0, 0]], [np.exp(-1), -np.expm1(-1)], rtol=1e-13)


def test_a_singular_e_raises_if_it_is_known_and_gives_nan_if_not():
    def pole(p):
        E = jnp.array([[1, 1], [1, p]])
        return jd.StateSpace.from_descriptor(E, -np.eye(2), [1, 1], [1, 1], dt=0).A[0, 0]

    traced = jax.jit(jax.value_and_grad(pole))
    for singular in (1.0, 1 + 2.0**-52):
        with pytest.raises(jd.InputError, match=r"singular.*under jit"):
            jax.grad(pole)(singular)
        assert np.isnan(traced(singular)).all()
    assert traced(3.0) == pytest.approx((-1.5, 0.25))


def test_traced_arguments_are_checked_like_known_ones():
    with pytest.raises(jd.InputError, match="stiffness has shape"):
        jax.jit(lambda K: jd.StateSpace.from_second_order(MASS, MASS, K, FORCE, TIP))(np.eye(2))

    def damping(stiffness, ratio):
        return jd.StateSpace.from_second_order(1, None, stiffness, 1, 1, damping_ratio=ratio).A[
            1, 1
        ]

    with pytest.raises(jd.InputError, match="damping_ratio is -1"):
        jax.grad(damping, 1)(4.0, -1.0)
    traced = jax.jit(damping)
    assert traced(4.0, 0.1) == pytest.approx(-0.4)
    assert np.isnan(traced(-4.0, 0.1))
