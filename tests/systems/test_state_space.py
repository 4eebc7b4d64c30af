import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from reference import matrices
from support import random_system

import jdromor as jd


@pytest.mark.parametrize("convert", [list, np.array, jnp.array, scipy.sparse.csr_array])
def test_accepts_any_array(convert):
    system = jd.StateSpace(convert([[0, 1], [0, 0]]), convert([[0], [1]]), convert([[1, 0]]), dt=1)
    assert system.A.dtype == np.float64
    assert system.A.tolist() == [[0, 1], [0, 0]]
    assert system.D.tolist() == [[0]]


def test_reprs_are_readable():
    assert repr(random_system(0, dt=0)) == "StateSpace(states=6, inputs=2, outputs=2, continuous)"
    assert repr(jd.WassersteinBall([[2]], 0.5)) == "WassersteinBall(covariance=[[2]], radius=0.5)"


def test_built_from_tracers_inside_lists():
    def norm(pole):
        return jd.h2_norm(jd.StateSpace([[pole]], [1.0], [1.0], dt=1))

    assert jax.jit(norm)(0.6) == pytest.approx(1.25)


def test_hold_matches_scipy():
    system = random_system(1, dt=0)
    expected = scipy.signal.cont2discrete(matrices(system), 0.3)
    for held in (system.discretize(0.3), jax.jit(lambda one: one.discretize(0.3))(system)):
        assert held.dt == 0.3
        for found, wanted in zip(matrices(held), expected, strict=False):
            np.testing.assert_allclose(found, wanted, atol=1e-13)


def test_simulation_matches_scipy():
    A, B, C, _ = matrices(random_system(2))
    system = jd.StateSpace(A, B, C, [[1, 2], [0, 3]], dt=0.5)
    inputs = np.random.default_rng(0).standard_normal((50, 2))
    expected = scipy.signal.dlsim(system.to_scipy(), inputs)[1]
    np.testing.assert_allclose(jd.simulate(system, inputs), expected, atol=1e-12)


def test_continuous_simulation_is_the_step_response():
    outputs = jd.simulate(jd.StateSpace(-1, 1, 1, dt=0), np.ones(20), dt=0.1)
    np.testing.assert_allclose(outputs[:, 0], 1 - np.exp(-0.1 * np.arange(20)), atol=1e-14)


def test_stacks_index_and_iterate():
    stack = jd.StateSpace(np.array([0.1, 0.2, 0.3])[:, None, None], 1, 1, dt=1)
    assert [float(one.A[0, 0]) for one in stack] == [0.1, 0.2, 0.3]
    assert stack[1:].batch_shape == (2,)


@pytest.mark.parametrize(
    ("inputs", "outputs", "columns", "rows"),
    [
        (1, None, [1], [0, 1]),
        ((2, 0), [-1], [2, 0], [1]),
        (slice(1, None), np.array([True, False]), [1, 2], [0]),
    ],
)
def test_select_keeps_the_chosen_channels_in_their_order(inputs, outputs, columns, rows):
    random = np.random.default_rng(0)
    A, B, C, D = (random.standard_normal(shape) for shape in ((4, 4), (4, 3), (2, 4), (2, 3)))
    system = jd.StateSpace(A, B, C, D, dt=0.5)
    for part in (
        system.select(inputs, outputs),
        jax.jit(lambda one: one.select(inputs, outputs))(system),
        jd.StateSpace([A, A], B, C, D, dt=0.5).select(inputs, outputs)[1],
        jd.SparseSystem(A, B, C, D, dt=0.5).select(inputs, outputs).to_dense(),
    ):
        assert part.dt == 0.5
        wanted = A, B[:, columns], C[rows], D[np.ix_(rows, columns)]
        assert all(map(np.array_equal, matrices(part), wanted))


@pytest.mark.parametrize("inputs", [2, [], 0.5, "force", [[0, 1]], slice(3, 4)], ids=str)
def test_select_refuses_channels_that_do_not_exist(inputs):
    with pytest.raises(jd.InputError, match=r"inputs is .* from 0 to 1"):
        random_system(0).select(inputs)
