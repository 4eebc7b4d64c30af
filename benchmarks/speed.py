"""Speed beside other tools, both sides in one run. Name sections to run only those."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import control
import cvxpy as cp
import jax
import numpy as np
import scipy.linalg
import scipy.optimize
from common import (
    cases,
    data_folder,
    dense_iss,
    hardware,
    print_header,
    print_row,
    problem,
    race,
    seconds,
)
from peer import four_models

import jdromor as jd

SYSTEM, BALL, ORDER = problem(cases()["iss-20"])
PREPARED = jd.prepare(SYSTEM)
TRUNCATED = jd.balanced_truncation(PREPARED, ORDER)


def duration(value: float) -> str:
    unit, name = next(
        one for one in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if value >= one[0]
    )
    return f"{value / unit:.3g} {name}"


def report(work: str, ours: tuple[float, float], peer: str, theirs: float, goal: float) -> None:
    ratio = theirs / ours[0]
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.2f}"
    compiling = f"{ours[1]:.1f} s" if ours[1] >= 0.05 else "–"
    print_row(work, duration(ours[0]), compiling, peer, duration(theirs), shown, f"{goal:,g}")


def balls() -> None:
    """Our time includes finding M and the worst covariances; the peers are given M."""
    random, count = np.random.default_rng(0), 100_000
    factors, radii = random.standard_normal((count, 3, 3)), random.uniform(0.1, 2, count)
    covariances = factors @ factors.swapaxes(1, 2)
    batch = jd.WassersteinBall(covariances, radii)

    M = np.array(jd.error_matrix(PREPARED, TRUNCATED))
    scale = np.trace(M)
    M /= scale
    mu, U = np.linalg.eigh(M)

    def by_root_finding(Q: np.ndarray, radius: float) -> float:
        q = np.diag(U.T @ Q @ U)
        low, high = (mu[-1] * (1 + np.sqrt(mass) / radius) for mass in (q[-1] / 2, 2 * q.sum()))
        root = scipy.optimize.brentq(lambda x: q @ (mu / (x - mu)) ** 2 - radius**2, low, high)
        return root * (radius**2 + q @ (mu / (root - mu)))

    # Parameters let cvxpy build the problem once.
    nominal, budget = cp.Parameter((3, 3), symmetric=True), cp.Parameter()
    joint = cp.Variable((6, 6), PSD=True)
    distance = cp.trace(joint) - 2 * cp.trace(joint[:3, 3:])
    sdp = cp.Problem(
        cp.Maximize(cp.trace(M @ joint[:3, :3])), [joint[3:, 3:] == nominal, distance <= budget]
    )

    def by_sdp(Q: np.ndarray, radius: float) -> float:
        nominal.value, budget.value = Q, radius**2
        return sdp.solve(solver="SCS")

    def compare(name: str, solve: Callable, sample: int, goal: float) -> None:
        def loop() -> list[float]:
            return list(map(solve, covariances[:sample], radii[:sample]))

        times = race(lambda: jd.worst_case(PREPARED, TRUNCATED, batch), loop, 5)
        ours = np.array(jd.worst_case(PREPARED, TRUNCATED, batch).error)
        np.testing.assert_allclose(loop(), ours[:sample] / scale, rtol=1e-2)
        each = times.ours / count, times.compiling
        report("100,000 balls, per ball", each, name, times.theirs / sample, goal)

    compare("SciPy `brentq` loop", by_root_finding, 2000, 200)
    compare("SDP, cvxpy with SCS", by_sdp, 100, 10_000)


def gradient() -> None:
    evaluate = jax.jit(
        jax.value_and_grad(lambda model, system, ball: jd.worst_case(system, model, ball).error)
    )
    error = SYSTEM.to_control() - TRUNCATED.to_control()
    times = race(
        lambda: evaluate(TRUNCATED, PREPARED, BALL),
        lambda: control.norm(error, 2, method="slycot"),
        30,
    )
    work = "worst case and gradient, ISS, order 20"
    report(work, times[:2], "one H2 error, python-control", times.theirs, 5)


def lyapunov() -> None:
    for states in (270, 540, 1000):
        system = dense_iss(states)
        A, Q = np.array(system.A), np.array(system.B) @ np.array(system.B).T
        Q = (Q + Q.T) / 2
        for name, solve, goal in (
            ("slycot", lambda A=A, Q=Q: control.dlyap(A, Q, method="slycot"), 1.2),
            ("SciPy", lambda A=A, Q=Q: scipy.linalg.solve_discrete_lyapunov(A, Q), 2),
        ):
            times = race(lambda A=A, Q=Q: jd.solve_discrete_lyapunov(A, Q), solve, 3)
            report(f"Lyapunov equation, n = {len(A):,}", times[:2], name, times.theirs, goal)


def design() -> None:
    matrices = np.array(SYSTEM.A), np.array(SYSTEM.B), np.array(SYSTEM.C)
    times = race(
        lambda: jd.reduce(SYSTEM, BALL, ORDER),
        lambda: four_models(matrices, np.diag(BALL.covariance), ORDER),
        5,
    )
    for theirs, label in (
        (times.as_installed, "as installed"),
        (times.one_thread, "one BLAS thread"),
    ):
        report("`reduce`, ISS, order 20", times[:2], f"pyMOR's four runs, {label}", theirs, 1)


def command() -> None:
    model = str(data_folder() / "iss.mat")
    options = ["--discretize", "0.1", "--order", "20", "--covariance", "0.01,1,1", "--radius", "1"]

    def run(*arguments: str, **settings: str) -> float:
        environment = os.environ | settings
        words = [sys.executable, *arguments]
        return seconds(
            lambda: subprocess.run(words, env=environment, check=True, capture_output=True)
        )

    script = str(Path(__file__).with_name("peer.py"))
    theirs = min(run(script, model, OPENBLAS_NUM_THREADS=str(n)) for n in (1, os.cpu_count()) * 2)
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "filled"):
            ours = run("-m", "jdromor", "reduce", model, *options, JAX_COMPILATION_CACHE_DIR=cache)
            report(f"the command, cache {state}", (ours, 0), "the same, as a script", theirs, 0.2)


def batch() -> None:
    radii = np.linspace(0.1, 2, 64)
    together = jd.WassersteinBall(BALL.covariance, radii)
    apart = [jd.WassersteinBall(BALL.covariance, radius) for radius in radii]
    jd.refine(PREPARED, TRUNCATED, BALL)  # both sides run the program that this compiles
    ours = seconds(lambda: jd.refine(PREPARED, TRUNCATED, together))
    theirs = seconds(lambda: [jd.refine(PREPARED, TRUNCATED, one) for one in apart])
    report("64 balls refined as a batch", (ours, 0), "64 `refine` calls", theirs, 1)


if __name__ == "__main__":
    sections = {one.__name__: one for one in (balls, gradient, lyapunov, design, command, batch)}
    print(hardware(), end="\n\n")
    print_header("work", "jdromor", "compiling", "beside", "time", "times as fast", "goal")
    for section in sys.argv[1:] or sections:
        sections[section]()
