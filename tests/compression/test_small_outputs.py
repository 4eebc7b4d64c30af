"""Outputs of very different sizes on the sparse route, against the dense route."""

import numpy as np
import pytest
import scipy.sparse
from generated_models import laplacian

import jdromor as jd

SIDE = 13
K, M = 1e8 * laplacian(SIDE), scipy.sparse.eye_array(SIDE**2)
PORTS = np.eye(SIDE**2)[[30, 100, 75]]


def structure(kind):
    """A position beside a velocity, or two positions in different units with more inputs."""
    if kind == "velocity":
        read = PORTS[[0, 0]] * [[1], [0]], PORTS[[0, 0]] * [[0], [1]]
        return jd.SparseSystem.from_second_order(M, 1e-5 * K, K, PORTS[:2].T, *read)
    return jd.SparseSystem.from_second_order(M, 1e-5 * K, K, PORTS.T, PORTS[:2] * [[1e-6], [1]])


@pytest.mark.parametrize("weights", [None, "relative"])
@pytest.mark.parametrize(("kind", "mean"), [("velocity", None), ("units", None), ("units", 100)])
def test_a_small_output_gets_its_own_error_and_its_weight(kind, mean, weights):
    system = structure(kind)
    dense, m = jd.prepare(system.to_dense()), system.n_inputs
    ball = jd.WassersteinBall(np.eye(m), 0.3, mean=mean and np.full(m, mean))
    model = jd.balanced_truncation(dense, 8)
    found = jd.evaluate(system, model, ball, output_weights=weights)
    exact = jd.evaluate(dense, model, ball, output_weights=found.output_weights)
    np.testing.assert_allclose(found.output_errors, exact.output_errors, rtol=1e-2)
    assert exact.bound * (1 - 1e-5) <= found.bound <= 1.01 * exact.bound
