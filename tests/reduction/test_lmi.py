import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from reference import matrices, precise_worst_case, slicot_worst_case
from support import needs_data, public_model, random_ball, random_system

import jdromor as jd


def full_size_gamma(system, envelope, V):
    A, B, C, _ = matrices(system)
    P, Z = cp.Variable(A.shape, symmetric=True), cp.Variable((V.shape[1],) * 2, PSD=True)
    gap = P - V @ Z @ V.T
    constraints = [P - A @ P @ A.T - B @ envelope @ B.T >> 0, gap - A @ gap @ A.T >> 0]
    return cp.Problem(cp.Minimize(cp.trace(C @ gap @ C.T)), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("radius", [0, 0.7])
@pytest.mark.parametrize("basis", ["balanced", "leading", "own"])
@pytest.mark.parametrize("seed", range(2))
def test_small_lmi_equals_the_full_size_one(seed, basis, radius):
    system, Q = random_system(seed, n=8), np.array(random_ball(seed).covariance)
    A, B, C, _ = matrices(system)
    envelope = Q + (radius**2 + 2 * radius * np.sqrt(np.trace(Q))) * np.eye(2)
    P = scipy.linalg.solve_discrete_lyapunov(A, B @ envelope @ B.T)
    values, vectors = np.linalg.eig(P @ scipy.linalg.solve_discrete_lyapunov(A.T, C.T @ C))
    V = {
        "balanced": vectors[:, np.argsort(-values.real)[:2]].real,
        "leading": np.eye(8, 2),
        "own": np.random.default_rng(seed).standard_normal((8, 2)),
    }[basis]
    result = jd.dromor(
        system, jd.WassersteinBall(Q, radius), 2, basis=V if basis == "own" else basis
    )
    assert result.gamma == pytest.approx(full_size_gamma(system, envelope, V), rel=1e-4)
    assert precise_worst_case(system, result.model, jd.WassersteinBall(envelope, 0)) <= result.gamma


@pytest.mark.parametrize("dt", [1.0, 0.0])
def test_algorithm_one_lowers_gamma_and_never_raises_it(dt):
    system, ball = random_system(4, dt=dt), random_ball(4)
    results = [jd.dromor(system, ball, 2, basis="leading", iterations=k) for k in (1, 2, 3, 8)]
    gammas = [result.gamma for result in results]
    assert gammas == sorted(gammas, reverse=True)
    assert gammas[-1] < 0.9 * gammas[0]
    assert precise_worst_case(system, results[-1].model, ball) <= gammas[-1]


def test_observer_basis_with_two_outputs():
    system, ball = random_system(0), random_ball(0)
    result = jd.dromor(system, ball, 3, basis="observer")
    assert precise_worst_case(system, result.model, ball) <= result.gamma


@pytest.mark.parametrize(
    "system",
    [
        random_system(0, kind="non-minimal"),
        jd.StateSpace(np.diag(np.linspace(0.5, 0.9, 30)), np.ones((30, 2)), np.ones(30), dt=1),
    ],
)
def test_a_singular_observer_form_is_refused(system):
    with pytest.raises(ValueError, match=r"numerically singular.*basis='balanced'"):
        jd.dromor(system, random_ball(0), 2, basis="observer")


@pytest.mark.parametrize("answer", [-1e3, 1e6, np.nan])
def test_gamma_holds_whatever_the_solver_returns(paper, monkeypatch, answer):
    def lie(problem, **_):
        for variable in problem.variables():
            variable.save_value(np.full(variable.shape, answer))

    monkeypatch.setattr(cp.Problem, "solve", lie)
    result = jd.dromor(*paper, 2)
    assert precise_worst_case(paper[0], result.model, paper[1]) <= result.gamma < 2e-3


@needs_data
def test_high_order_on_the_cd_player():
    system, ball = public_model("cdplayer.mat", 0.001), jd.WassersteinBall(np.diag([0.01, 1]), 1)
    result = jd.dromor(system, ball, 40)
    exact = slicot_worst_case(system, result.model, ball)
    assert exact <= result.gamma <= 10 * exact
