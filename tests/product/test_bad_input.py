"""Each message names the cause and the remedy."""

import jax
import numpy as np
import pytest
from support import run_python

import jdromor as jd

SYSTEM, BALL = jd.paper_example()
MODEL = jd.StateSpace(0.5, [[1, 1]], 1, dt=1)
I2 = np.eye(2)


def scalar(pole, dt):
    return jd.StateSpace(pole, 1, 1, dt=dt)


CASES = [
    (lambda: jd.StateSpace(np.ones((2, 3)), 1, 1, dt=1), r"A has shape \(2, 3\).*square"),
    (lambda: jd.StateSpace(I2, np.ones((1, 2)), [1, 1], dt=1), r"B has shape \(1, 2\).*transposed"),
    (lambda: jd.StateSpace(I2, [1, 1], np.ones((1, 3)), dt=1), r"C has shape.*\(outputs, 2\)"),
    (lambda: jd.StateSpace(I2, I2, I2, np.ones((3, 2)), dt=1), r"D has shape.*\(2, 2\)"),
    (lambda: jd.StateSpace([[0, np.nan], [0, 0]], I2, I2, dt=1), r"A\[0, 1\] is nan.*finite"),
    (lambda: jd.StateSpace(I2, I2 * 1j, I2, dt=1), "B has complex.*real"),
    (lambda: jd.StateSpace([[1, 2], [3]], I2, I2, dt=1), "A is not a rectangular.*same length"),
    (lambda: jd.StateSpace("A", I2, I2, dt=1), "A is 'A'.*real numbers"),
    (lambda: jd.StateSpace(I2, None, I2, dt=1), "B is None"),
    (lambda: scalar(0.5, -1), "dt is -1.*0 for continuous"),
    (lambda: scalar(0.5, None), "dt is None.*0 for continuous"),
    (lambda: SYSTEM.discretize(0.1), "already discrete"),
    (lambda: scalar(-1, 0).discretize(0), "dt is 0.*positive"),
    (lambda: jd.simulate(scalar(-1, 0), [1, 2]), "continuous.*dt="),
    (lambda: jd.simulate(SYSTEM, np.ones((2, 9))), r"inputs has shape.*\(time, 2\)"),
    (lambda: jd.h2_norm(scalar(1, 1)), "marginally stable.*radius of A is 1.*Stabilise"),
    (lambda: jd.h2_norm(scalar(0, 0)), "marginally stable.*real part"),
    (lambda: jd.h2_norm(scalar(-2, 1)), "unstable.*stable in continuous time"),
    (lambda: jd.h2_norm(jd.StateSpace([[0.6, 0.8], [-0.8, 0.6]], I2, I2, dt=1)), "marginally"),
    (lambda: jax.grad(lambda a: jd.h2_norm(scalar(a, 1)))(1.5), "unstable.*1.5"),
    (lambda: jax.jit(lambda a: jd.error_matrix(scalar(2, 1), scalar(a, 1)))(0.5), "unstable"),
    (lambda: jd.h2_norm((I2, I2, I2)), "got a tuple.*StateSpace"),
    (lambda: jd.WassersteinBall([[1, 0.5], [0, 1]], 1), r"not symmetric.*Q \+ Q.T"),
    (lambda: jd.WassersteinBall([[1, 2], [2, 1]], 1), "not positive semidefinite.*eigenvalue -1"),
    (lambda: jd.WassersteinBall([I2, -I2], 1), r"covariance\[1\] is not positive"),
    (lambda: jd.WassersteinBall([1, 2], 1), "np.diag"),
    (lambda: jd.WassersteinBall(I2, [1, -0.5]), r"radius is negative \(-0.5\).*at least 0"),
    (lambda: jd.WassersteinBall(I2, np.inf), "radius is inf"),
    (lambda: jd.WassersteinBall([I2] * 3, [1, 2]), "do not broadcast"),
    (lambda: jd.WassersteinBall(I2, 1, mean=[1, 2, 3]), "mean has shape.*each input"),
    (lambda: jd.worst_case(SYSTEM, MODEL, jd.WassersteinBall(1, 1)), "1 × 1.*2 inputs"),
    (lambda: jd.worst_case(SYSTEM, MODEL, I2), "WassersteinBall"),
    (lambda: jd.error_matrix(SYSTEM, scalar(0.5, 1)), "model has 1 inputs.*system has 2"),
    (lambda: jd.error_matrix(scalar(0.5, 1), scalar(0.5, 2)), "dt differs.*dt=1.*dt=2"),
    (lambda: jd.error_matrix(scalar(-0.5, 0), scalar(0.5, 2)), "dt differs.*continuous"),
    (lambda: jd.reduce(SYSTEM, BALL, 0), "order is 0.*at least 1"),
    (lambda: jd.reduce(SYSTEM, BALL, 5), "order is 5.*1 to 4"),
    (lambda: jd.reduce(SYSTEM, BALL, 1.5), "order is 1.5.*whole"),
    (lambda: jd.reduce(SYSTEM, BALL), "neither"),
    (lambda: jd.reduce(SYSTEM, BALL, 2, tolerance=0.1), "both"),
    (lambda: jd.reduce(SYSTEM, BALL, tolerance=5), "tolerance is 5.*0.01"),
    (lambda: jd.reduce(SYSTEM, BALL, 2, effort=-1), "effort is -1"),
    (lambda: jd.reduce(SYSTEM, jd.WassersteinBall(I2, []), 2), "empty"),
    (lambda: jd.dromor(SYSTEM, BALL, 2, solver="other"), "SCS"),
    (lambda: jd.dromor(SYSTEM, BALL, 2, basis="other"), "'balanced'"),
    (lambda: jd.dromor(SYSTEM, BALL, 2, basis=np.ones((4, 3))), r"\(4, 2\)"),
    (lambda: jd.dromor(SYSTEM, BALL, 2, basis=np.ones((4, 2))), "only 1 observable.*independent"),
    (lambda: jd.refine(SYSTEM, jd.StateSpace(2, [[1, 1]], 1, dt=1), BALL), "the model is unstable"),
    (lambda: jd.refine(SYSTEM, MODEL, BALL, optimizer="adam"), "optax.adam"),
    (lambda: jd.sweep(SYSTEM, BALL, 2), "one batch axis"),
    (lambda: jax.jit(lambda b: jd.reduce(SYSTEM, b, 2))(BALL), "cannot run under jit"),
    (lambda: jd.gelbrich_distance(I2, np.eye(3)), "same size"),
    (lambda: jd.solve_discrete_lyapunov(I2, np.eye(3)), "one size"),
]  # fmt: skip


@pytest.mark.parametrize(("call", "message"), CASES, ids=[case[1][:30] for case in CASES])
def test_refusal(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_import_enables_float64_without_leaking_to_child_processes():
    code = (
        "import os, sys, jdromor as jd; assert 'jax' not in sys.modules\n"
        "import jax.numpy as jnp; print(jnp.ones(1).dtype)\n"
        "jd.StateSpace, jd.reduce, jd.load\n"
        "print('JAX_ENABLE_X64' in os.environ, {'cvxpy', 'matplotlib', 'h5py'} & set(sys.modules))"
    )
    assert run_python("-c", code).split() == ["float64", "False", "set()"]
    assert run_python("-c", "import jax, jdromor; print(jax.numpy.ones(1).dtype)") == "float64\n"


def test_float32_evaluates_but_does_not_certify():
    code = """
import jax, pytest, jdromor as jd
system, ball = jd.paper_example()
model = jd.balanced_truncation(system, 2)
for evaluate in (jd.worst_case, jax.jit(jd.worst_case)):
    error = evaluate(system, model, ball).error
    assert error.dtype == "float32" and abs(error / 6.003583e-4 - 1) < 1e-4
for call in (jd.reduce, jd.dromor, jd.lower_bound):
    with pytest.raises(ValueError, match="JAX_ENABLE_X64=1"):
        call(system, ball, 2)
for call in (jd.refine, jd.certify):
    with pytest.raises(ValueError, match="JAX_ENABLE_X64=1"):
        call(system, model, ball)
print("done")
"""
    assert run_python("-W", "error", "-c", code, JAX_ENABLE_X64="0") == "done\n"
