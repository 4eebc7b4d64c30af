"""The paper's example, and the paper's error."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from reference import matrices
from support import needs_data, public_model, random_ball, random_system

import jdromor as jd

TRUE_COVARIANCE = np.diag([1, 0.01])
PRINTED = jd.StateSpace(
    [[0.78, -0.03], [-0.03, 0.83]],
    1e-9 * np.array([[-4.04, -8.83], [4.00, 0.83]]),
    [-0.62e7, -2.2e7],
    dt=1,
)


def to_printed_digits(text):
    digits = len(text.split("e")[0].replace(".", "").lstrip("0"))
    return lambda value: float(f"{float(value):.{digits - 1}e}") == float(text)


@pytest.mark.parametrize(
    ("build", "worst", "true"),
    [
        (lambda s, b: jd.StateSpace(0, [[0, 0]], 0, dt=1), "0.2439", "0.09539"),
        (lambda s, b: PRINTED, "0.4369", "0.1895"),
        (lambda s, b: jd.balanced_truncation(s, 2, b.covariance), "8.8000e-4", "3.234e-4"),
        (lambda s, b: jd.dromor(s, b, 2, basis="observer").model, "8.658e-4", "2.218e-4"),
        (lambda s, b: jd.dromor(s, b, 2, basis="leading").model, "7.021e-4", "1.862e-4"),
        (lambda s, b: jd.dromor(s, b, 2).model, "6.03e-4", "1.595e-4"),
        (lambda s, b: jd.balanced_truncation(s, 2), "6.0036e-4", "1.568e-4"),
        (lambda s, b: jd.reduce(s, b, 2).model, "4.921887e-4", "1.624e-4"),
    ],
)
def test_table(paper, build, worst, true):
    system, ball = paper
    model = build(system, ball)
    assert to_printed_digits(worst)(jd.worst_case(system, model, ball).error)
    assert to_printed_digits(true)(jd.expected_error(system, model, TRUE_COVARIANCE))


@pytest.mark.parametrize("solver", ["SCS", "Clarabel"])
@pytest.mark.parametrize(
    ("basis", "gamma"),
    [("observer", "1.3504e-3"), ("leading", "1.1761e-3"), ("balanced", "9.596e-4")],
)
def test_gamma(paper, basis, gamma, solver):
    result = jd.dromor(*paper, 2, basis=basis, solver=solver)
    assert to_printed_digits(gamma)(result.gamma)
    assert to_printed_digits("4.842534")(result.beta)


@needs_data
def test_the_built_in_example_is_the_published_one(paper):
    for ours, theirs in zip(matrices(paper[0]), matrices(public_model("paper.npz")), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("seed", range(3))
def test_beta_solves_the_papers_sdp(paper, seed):
    ball = random_ball(seed)
    Q, radius = np.array(ball.covariance), float(ball.radius)
    root = scipy.linalg.sqrtm(Q)
    change, E = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 2), PSD=True)
    constraints = [
        cp.trace(change + 2 * Q - 2 * E) <= radius**2,
        cp.bmat([[root @ change @ root + Q @ Q, E], [E, np.eye(2)]]) >> 0,
    ]
    beta = cp.Problem(cp.Maximize(cp.trace(change)), constraints).solve(solver="CLARABEL")
    assert jd.dromor(paper[0], ball, 2).beta == pytest.approx(beta, rel=1e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # the optimum is degenerate
@pytest.mark.parametrize("example", ["paper", "random"])
def test_the_printed_lmi_cannot_hold(paper, example):
    """The repaired conditions hold with a margin; the printed ones with none."""
    A, B, _, _ = matrices(paper[0] if example == "paper" else random_system(0, n=4))

    def best_margin(printed):
        P, Z, margin = cp.Variable((4, 4), PSD=True), cp.Variable((4, 4), PSD=True), cp.Variable()
        first, second = A @ P @ A.T - P + B @ B.T, A @ Z @ A.T - P + B @ B.T
        if printed:
            psi = cp.bmat([[first, second], [second, second]])
        else:
            psi = cp.bmat([[first, 0 * P], [0 * P, A @ (P - Z) @ A.T - (P - Z)]])
        constraints = [psi << -margin * np.eye(8), P - Z >> margin * np.eye(4), cp.trace(P) <= 1e3]
        return cp.Problem(cp.Maximize(margin), constraints).solve(solver="CLARABEL")

    assert best_margin(printed=True) < 1e-6
    assert best_margin(printed=False) > 1

    # The proof needs no solver: along (x, −x) the form of the printed Ψ is xᵀA(P − Z)Aᵀx ≥ 0.
    random = np.random.default_rng(0)
    Z, gap = (F @ F.T for F in random.standard_normal((2, 4, 4)))
    first, second = (A @ X @ A.T - (Z + gap) + B @ B.T for X in (Z + gap, Z))
    along = np.vstack([np.eye(4), -np.eye(4)])
    form = along.T @ np.block([[first, second], [second, second]]) @ along
    np.testing.assert_allclose(form, A @ gap @ A.T, atol=1e-12)
