"""The modal form, against known poles and the response of the given matrices."""

import jax
import numpy as np
import pytest
import scipy.linalg
from plants import chain, matrices, scrambled, transfer
from support import random_system

import jdromor as jd

POINTS = np.array([0.02 + 0.1j, 1.1j, 2 + 5j])


def with_poles(blocks):
    A = scipy.linalg.block_diag(*(chain(*one) for one in blocks))
    random = np.random.default_rng(0)
    B, C = random.standard_normal((len(A), 2)), random.standard_normal((2, len(A)))
    return jd.StateSpace(A, B, C, [[1, 2], [0, 3]], dt=0)


def assert_same_response(found, expected):
    found, expected = (transfer(*matrices(one), POINTS) for one in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("seed", range(4))
def test_each_mode_has_its_block_even_if_its_pole_is_repeated(seed):
    poles = [-0.5, -1, -1, 0.1 + 2j, -1 + 3j, -1 + 3j, -40]
    source = with_poles([(pole, 1) for pole in poles])
    system = scrambled(source, seed)
    modal = system.to_modal()
    np.testing.assert_allclose(modal.A, source.A, rtol=1e-10)  # its zeros are exact
    assert_same_response(modal, system)


@pytest.mark.parametrize("blocks", [[(-1, 2)], [(0, 3)], [(-1 + 2j, 2)]], ids=str)
def test_a_defective_pole_keeps_one_block_and_is_named(blocks):
    source = with_poles([*blocks, (-7, 1)])
    for system in (source, *(scrambled(source, seed, decades=0) for seed in range(4))):
        with pytest.warns(jd.Notice, match="share"):
            modal = system.to_modal()
        A = np.array(modal.A)
        assert A[-1, -1] == pytest.approx(-7)
        assert not A[-1, :-1].any()
        assert not A[:-1, -1].any()
        assert_same_response(modal, system)


def test_the_slow_modes_of_a_stiff_system_keep_their_digits():
    """With these integers and powers of two, the change of coordinates rounds nothing."""
    T = np.array([[1.0, 1, 0], [1, 2, 1], [0, 1, 2]])
    inverse, poles = np.round(np.linalg.inv(T)), -(2.0 ** np.array([-12, -3, 30]))
    modal = jd.StateSpace(T * poles @ inverse, T.sum(axis=1), inverse.sum(axis=0), dt=0).to_modal()
    np.testing.assert_allclose(modal.A, np.diag(poles), rtol=1e-15)
    np.testing.assert_allclose(np.ravel(modal.B) * np.ravel(modal.C), 1, rtol=1e-14)


def test_a_discrete_stack_is_converted_system_by_system():
    systems = [random_system(seed, dt=0.5) for seed in range(2)]
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), *systems).to_modal()
    for modal, system in zip(stack, systems, strict=True):
        assert modal.dt == 0.5
        assert not np.triu(modal.A, 2).any()
        assert_same_response(modal, system)
    with pytest.raises(jd.InputError, match="outside jit"):
        jax.jit(jd.StateSpace.to_modal)(systems[0])
