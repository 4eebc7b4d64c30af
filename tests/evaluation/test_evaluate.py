import numpy as np
import pytest
from reference import precise_worst_case, slicot_error_matrix
from support import random_system

import jdromor as jd
from jdromor._linalg import doubling


def test_every_figure_of_a_batch():
    system, model = random_system(0), jd.balanced_truncation(random_system(0), 2)
    found = jd.evaluate(system, model, jd.WassersteinBall(np.eye(2), [0, 0.5]))
    M, idle = slicot_error_matrix(system, model), jd.StateSpace(0, [[0, 0]], [[0], [0]], dt=1)
    assert (found.order, list(found.radius)) == (2, [0, 0.5])
    for i, radius in enumerate(found.radius):
        ball = jd.WassersteinBall(np.eye(2), radius)
        exact, output = (precise_worst_case(system, one, ball) for one in (model, idle))
        assert exact <= found.bound[i] <= 1.0001 * exact
        assert found.relative_error[i] == pytest.approx((exact / output) ** 0.5)
        assert found.nominal_error[i] == pytest.approx(np.trace(M))
        assert np.sum(M * found.worst_covariance[i]) == pytest.approx(exact)


def test_an_infinite_bound_is_explained(paper):
    with pytest.warns(jd.Notice, match="not stable"):
        assert jd.evaluate(paper[0], jd.StateSpace(2, [[1, 1]], 1, dt=1), paper[1]).bound == np.inf


def test_the_kernels_shapes_are_checked_in_these_tests():
    with pytest.raises(TypeError, match="wrong shape"):
        doubling.sylvester(np.eye(2) / 2, np.eye(3) / 2, np.ones((3, 2)))
