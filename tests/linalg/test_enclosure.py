"""The verified arithmetic, against exact rationals."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from jdromor._linalg.enclosure import Enclosure, VerificationError, solve

rational = np.vectorize(Fraction, otypes=[object])


def encloses(found, truth):
    return np.all(abs(truth - rational(found.high) - rational(found.low)) <= rational(found.radius))


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 7, 64, 300]), st.sampled_from([0, 3, 20]))
def test_chained_products_hold_the_exact_value(seed, inner, decades):
    random = np.random.default_rng(seed)
    A, B, C, D = (
        random.uniform(-0.3, 1, shape) * 10 ** random.uniform(-decades, decades, shape)
        for shape in ((2, 3), (3, inner), (inner, 2), (2, 2))
    )
    a, b, c, d = map(Enclosure.exact, (A, B, C, D))
    found = ((a @ b) @ c - d) @ (c.T @ (b.T @ a.T))
    product = rational(A) @ rational(B) @ rational(C)
    assert encloses(found, (product - rational(D)) @ product.T)
    if decades == 0:
        assert found.radius.max() < 1e-26 * np.abs(found.high).max()


def test_solve_inverts_a_hilbert_matrix():
    H = scipy.linalg.hilbert(8) * 360360
    H = np.round(H)  # now exactly 360360 times the Hilbert matrix
    found = solve(Enclosure.exact(H), Enclosure.identity(8, 360360.0))
    assert encloses(found, rational(scipy.linalg.invhilbert(8, exact=True).astype(object)))
    assert found.radius.max() < 1e-8


def test_solve_reaches_beyond_the_condition_numbers_of_float64():
    H = scipy.linalg.hilbert(14)
    found = solve(Enclosure.exact(H), Enclosure.exact(H[:, :2]))
    assert encloses(found, rational(np.eye(14, 2)))
    assert found.radius.max() < 1e-9


def test_solve_gives_up_rather_than_guess():
    singular = np.array([[3.0, 5, 7], [11, 13, 17], [14, 18, 24]])
    with pytest.raises(VerificationError):
        solve(Enclosure.exact(singular), Enclosure.identity(3))


def test_entrywise_products_of_fractions_hold_the_exact_value():
    top, bottom = np.random.default_rng(0).integers(1, 10**6, (2, 2, 4, 4)).astype(object)
    first, second = rational(top) / rational(bottom)
    found = Enclosure.rational(first) * Enclosure.rational(second)
    found = found * Enclosure.rational(Fraction(-1, 7))
    assert encloses(found, first * second / -7)
    assert np.all(found.radius < 1e-30 * np.abs(found.high))
