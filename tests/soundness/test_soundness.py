"""Every pair of features, against an oracle that works from the matrices as given."""

import numpy as np
import pytest
from case_generator import covering_every_pair, judge
from modal_oracle import Error, modal
from reference import matrices

import jdromor as jd

CASES = list(covering_every_pair())


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(case[1:5]))
def test_the_exact_worst_case_lies_between_the_bounds(case):
    verdict = judge(case)
    assert verdict.kind == "sound", verdict.detail


def test_a_model_of_full_order_is_certified_as_the_rounding_that_it_is():
    """Rounding the held pole at 1 − 1e-7 moves the gain by far more than the proof's margin."""
    system, ball = jd.StateSpace(-1e-7, 1, 1, dt=0).discretize(1), jd.WassersteinBall(1, 0, mean=1)
    with pytest.warns(jd.Notice, match="exact"):
        result = jd.reduce(system, ball, 1)
    error = Error(lag(-1e-7, hold=1), modal(*matrices(result.model)), True)
    assert 1e-8 < error.worst_case(np.eye(1), 0, np.ones(1), False) <= result.bound


def test_the_cases_have_filters_of_every_order():
    assert {case.filter_order for case in CASES if case.ball == "filter"} == set(range(1, 7))


def lag(pole, **options):
    return modal([[pole]], [[1]], [[1]], [[0]], **options)


@pytest.mark.parametrize(
    ("system", "discrete", "shaping", "radius", "independent", "correlated"),
    [
        (lag(0.5), True, None, 0.5, 3, 3.8486846988),
        (lag(0.5), True, modal([[0.8]], [[1]], [[0.48]], [[0.6]]), 0, 28 / 9, 28 / 9),
        (lag(-1), False, None, 0.5, 1.125, 1.1999011884),
        (lag(-2, E=[[4]]), False, None, 0, 1 / 16, 1 / 16),
        (lag(-1, hold=np.log(2)), True, None, 0, 1 / 3, 1 / 3),
        (modal([[0, 1], [0, 0]], [[0], [1]], [[3, 4]], [[0]]), True, None, 0, 25, 25),
    ],
)
def test_the_oracle_in_closed_form(system, discrete, shaping, radius, independent, correlated):
    error = Error(system, None, discrete, shaping)
    for flag, expected in ((False, independent), (True, correlated)):
        assert error.worst_case(np.eye(1), radius, np.zeros(1), flag) == pytest.approx(expected)


def test_the_radii_of_a_hold_do_not_loosen_the_bound_of_an_accurate_model():
    A, B, C = np.diag([-1e-4, -3e2, -1]), np.array([[1], [1e2], [1e-8]]), np.ones((1, 3))
    T = np.array([[2, 1, 0], [1, 1, 1], [0, 1, 3]])
    A, B, C = np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T
    system = jd.StateSpace(A, B, C, dt=0).discretize(1)
    model = jd.balanced_truncation(system, 2)
    error = Error(modal(A, B, C, [[0]], hold=1), modal(*matrices(model)), True)
    exact = error.worst_case(np.eye(1), 0.5, np.zeros(1), False)
    assert exact <= jd.certify(system, model, jd.WassersteinBall(1, 0.5)) <= 1.01 * exact
