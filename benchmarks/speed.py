"""Speed beside other tools, both sides in one run. Name sections to run only those.

The first line names the device that JAX ran on. With the `cuda` extra installed, that is the GPU.
"""

import compileall
import json
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import control
import jax
import numpy as np
import scipy.linalg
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
    timed,
)
from peer import four_models, irka
from scipy.stats import gmean

import jdromor as jd

SYSTEM, BALL, ORDER = problem(cases()["iss-20"])
PREPARED = jd.prepare(SYSTEM)
TRUNCATED = jd.balanced_truncation(PREPARED, ORDER)


def duration(value: float) -> str:
    unit, name = next(
        one for one in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if value >= one[0]
    )
    return f"{value / unit:.3g} {name}"


def report(work: str, ours: tuple[float, float], peer: str, theirs: float) -> None:
    ratio = theirs / ours[0]
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.2f}" if ratio > 0.2 else f"{ratio:.3f}"
    compiling = f"{ours[1]:.1f} s" if ours[1] >= 0.05 else "–"
    print_row(work, duration(ours[0]), compiling, peer, duration(theirs), shown)


def by_numpy(M: np.ndarray, Q: np.ndarray, radii: np.ndarray, *, flat: bool) -> np.ndarray:
    """Worst cases by eight Newton steps on whole arrays. `flat` finds diag(UᵀQU) in one product."""
    mu, U = np.linalg.eigh(M)
    if flat:
        q = Q.reshape(len(Q), -1) @ (U[:, None] * U[None]).reshape(-1, len(M))
    else:
        q = np.einsum("kia,ia->ka", Q @ U, U)
    pulls = q * mu**2
    root = np.max(mu + np.sqrt(pulls) / radii[:, None], axis=1)
    for _ in range(8):
        inverse = 1 / (root[:, None] - mu)
        shares = pulls * inverse * inverse
        used = shares.sum(axis=1)
        root = root + used * (np.sqrt(used) / radii - 1) / (shares * inverse).sum(axis=1)
    return root * (radii**2 + (q * mu / (root[:, None] - mu)).sum(axis=1))


def balls() -> None:
    """Our time includes finding M; the peer is given it."""
    for inputs, count in ((3, 100_000), (8, 50_000), (20, 20_000), (50, 4000)):
        _balls(inputs, count)


def _balls(inputs: int, count: int) -> None:
    random = np.random.default_rng(0)
    A = random.standard_normal((60, 60))
    B, C = random.standard_normal((60, inputs)), random.standard_normal((inputs, 60))
    system = jd.prepare(jd.StateSpace(0.9 * A / np.abs(np.linalg.eigvals(A)).max(), B, C, dt=1))
    model = jd.balanced_truncation(system, 10)
    M = np.array(jd.error_matrix(system, model))
    factors, radii = random.standard_normal((count, inputs, inputs)), random.uniform(0.1, 2, count)
    covariances = factors @ factors.mT / inputs
    batch, name = jd.WassersteinBall(covariances, radii), f"{count:,} balls of {inputs} inputs"

    def errors() -> jax.Array:
        return jd.worst_case(system, model, batch).error

    peers = {"NumPy, rotating": False, "NumPy, one flat product": True}
    for peer, flat in peers.items():
        solve = partial(by_numpy, M, covariances, radii, flat=flat)
        times = race(errors, solve, 5)
        np.testing.assert_allclose(errors(), solve(), rtol=1e-8)
        report(f"{name}: errors", times[:2], peer, times.theirs)
    whole = timed(lambda: jd.worst_case(system, model, batch), 5)
    report(f"{name}: with worst covariances", whole, "the same, errors alone", times.theirs)
    times = race(
        lambda: jd.WassersteinBall(covariances, radii), lambda: np.linalg.cholesky(covariances), 5
    )
    report(f"{name}: building", (times.ours, 0), "`numpy.linalg.cholesky`", times.theirs)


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
    report(work, times[:2], "one H2 error, python-control", times.theirs)


def lyapunov() -> None:
    for states in (270, 1000):
        system = dense_iss(states)
        A, Q = np.array(system.A), np.array(system.B) @ np.array(system.B).T
        Q = (Q + Q.T) / 2
        times = race(
            partial(jd.solve_discrete_lyapunov, A, Q),
            partial(control.dlyap, A, Q, method="slycot"),
            3,
        )
        report(f"Lyapunov equation, n = {len(A):,}", times[:2], "SLICOT", times.theirs)


def design() -> None:
    pairs = []
    for name, case in cases().items():
        system, ball, order = problem(case)
        matrices = np.array(system.A), np.array(system.B), np.array(system.C)
        peer = partial(four_models, matrices, np.diag(ball.covariance), order)
        times = race(partial(jd.reduce, system, ball, order), peer, 3, patience=5)
        report(f"`reduce`, {name}", times[:2], "pyMOR's four runs", times.theirs)
        pairs.append((times.ours, times.theirs))
    ours, theirs = gmean(pairs)
    report("`reduce`, geometric mean", (ours, 0), "pyMOR's four runs", theirs)


def _run(*arguments: str, **settings: str) -> str:
    environment, words = os.environ | settings, [sys.executable, *arguments]
    return subprocess.run(words, env=environment, check=True, capture_output=True, text=True).stdout


def command() -> None:
    model, script = str(data_folder() / "iss.mat"), str(Path(__file__).with_name("peer.py"))
    options = ["--discretize", "0.1", "--order", "20", "--covariance", "0.01,1,1", "--radius", "1"]
    compileall.compile_dir(Path(jd.__file__).parent, quiet=1)  # as installing did for the peer
    rounds = []
    for _ in range(5):
        peers = [
            partial(_run, script, model, OPENBLAS_NUM_THREADS=str(n)) for n in (1, os.cpu_count())
        ]
        with tempfile.TemporaryDirectory() as cache:
            words = "-m", "jdromor", "reduce", model, *options
            ours = partial(_run, *words, JAX_COMPILATION_CACHE_DIR=cache)
            rounds.append([seconds(one) for one in (ours, ours, *peers)])
    empty, filled, *theirs = np.median(rounds, axis=0)
    for state, time in (("empty", empty), ("filled", filled)):
        work = f"the command on ISS, cache {state}"
        report(work, (time, 0), "pyMOR's four runs, as a script", min(theirs))


def dense() -> None:
    """A first call, so in a process of its own."""
    A, script = np.array(dense_iss(1400).A), str(Path(__file__).with_name("scaling.py"))
    with tempfile.TemporaryDirectory() as cache:
        ours = json.loads(_run(script, "1400", JAX_COMPILATION_CACHE_DIR=cache))[1]
    theirs = race(lambda: None, lambda: scipy.linalg.schur(A), 1).theirs
    report("a first `reduce`, 1,400 dense states", (ours, 0), "`scipy.linalg.schur` of A", theirs)


def batch() -> None:
    balls = jd.WassersteinBall(BALL.covariance, np.linspace(0.1, 2, 64))
    apart = [balls[k] for k in range(64)]
    calls = {
        "refine": lambda ball: jd.refine(PREPARED, TRUNCATED, ball),
        "reduce": lambda ball: jd.reduce(SYSTEM, ball, ORDER),
    }
    for name, call in calls.items():
        call(balls[::13]), call(apart[0])  # these compile what both sides run
        ours = seconds(partial(call, balls))
        theirs = seconds(lambda call=call: [call(one) for one in apart])
        report(f"`{name}` on 64 balls, ISS, order 20", (ours, 0), "64 calls", theirs)


def orders() -> None:
    wanted = list(range(2, 21, 2))
    together, apart = (
        partial(jd.reduce, SYSTEM, BALL, wanted),
        lambda: [jd.reduce(SYSTEM, BALL, one) for one in wanted],
    )
    ratios = [a.bound / b.bound for a, b in zip(together(), apart(), strict=True)]
    work = f"`reduce` to ten orders, ISS (bounds {min(ratios):.3f} to {max(ratios):.3f} times)"
    report(work, (seconds(together), 0), "ten calls", seconds(apart))


def _around(name: str, count: int) -> tuple[jd.Prepared, jd.WassersteinBall, jd.StateSpace]:
    """Balls whose variances and radius are within a factor of 2 of a case's, and its model."""
    system, ball, order = problem(cases()[name])
    factors = 2 ** np.random.default_rng(0).uniform(-1, 1, (count, system.n_inputs + 1))
    covariances = np.array(ball.covariance) * factors[:, None, 1:]
    balls = jd.WassersteinBall(covariances, float(ball.radius) * factors[:, 0])
    return jd.prepare(system), balls, jd.reduce(system, ball, order).model


def _irka_for_each(system: jd.StateSpace, balls: jd.WassersteinBall, start: jd.StateSpace) -> list:
    A, B, C, a, b, c = (np.array(getattr(one, name)) for one in (system, start) for name in "ABC")
    weights = np.sqrt(np.diagonal(balls.covariance, axis1=1, axis2=2))
    with warnings.catch_warnings(action="ignore"):
        return [irka(A, B * one, C, (a, b * one, c)) for one in weights]


def designs() -> None:
    """The peer's time is that of every 32nd ball, times 32. It starts from the same model."""
    ratios = []
    for name in ("paper-2", "ammonia-3", "iss-20"):
        prepared, balls, start = _around(name, 256)
        ours = partial(jd.optimize, prepared, balls, start)
        times = race(ours, partial(_irka_for_each, prepared.system, balls[::32], start), 1)
        excess = np.max(ours().error[::32] / jd.refine(prepared, start, balls[::32]).bound)
        work = f"`optimize` on 256 balls, {name} ({excess:.4f} times `refine`'s)"
        report(work, times[:2], "IRKA for each ball", 32 * times.theirs)
        ratios.append((times.ours, 32 * times.theirs))
    ours, theirs = gmean(ratios)
    report("`optimize` on 256 balls, geometric mean", (ours, 0), "IRKA for each ball", theirs)


def many_designs() -> None:
    """This runs first, so that the process's peak memory is its own."""
    times = [
        timed(partial(jd.optimize, *_around("paper-2", count)), 1) for count in (10_000, 100_000)
    ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    work = f"`optimize` on 100,000 balls, paper-2 ({peak:.1f} GB)"
    report(work, times[1], "ten times 10,000 balls", 10 * times[0][0])


def model_gradient() -> None:
    for name in ("paper-2", "ammonia-3", "iss-20"):
        prepared, balls, start = _around(name, 16)

        def energy(
            balls: jd.WassersteinBall, prepared: jd.Prepared, start: jd.StateSpace
        ) -> jax.Array:
            model = jd.optimize(prepared, balls, start).model
            return ((model.C @ model.A @ model.B) ** 2).sum()

        slope, value = (
            partial(jax.jit(one), balls, prepared, start) for one in (jax.grad(energy), energy)
        )
        work = f"gradient of the optimal models of 16 balls, {name}"
        report(work, timed(slope, 3), "the solve alone", timed(value, 3)[0])


if __name__ == "__main__":
    of_evaluators, of_solver = (balls, gradient, lyapunov), (designs, model_gradient)
    of_reducers = design, command, dense, batch, orders
    sections = {
        one.__name__: one for one in (many_designs, *of_solver, *of_evaluators, *of_reducers)
    }
    print(hardware(), end="\n\n")
    print_header("work", "jdromor", "compiling", "beside", "time", "times as fast")
    for section in sys.argv[1:] or sections:
        sections[section]()
