"""Shared by the benchmarks: the public models, timing, and the hardware line."""

import importlib.metadata
import json
import math
import os
import platform
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, NotRequired, TypeAlias, TypedDict

import jax
import numpy as np
import scipy.linalg
import scipy.signal
from threadpoolctl import threadpool_limits

import jdromor as jd

Work: TypeAlias = Callable[[], object]


class Row(TypedDict):
    """Of a file of cases."""

    name: str
    model: str
    nominal_diagonal: list[float]
    radius: float
    order: int
    best_known: float
    hold: NotRequired[float | None]
    filter: NotRequired[list[list[float]] | None]
    correlated: NotRequired[bool]
    truncation: NotRequired[float]
    residualisation: NotRequired[float]
    speeds: NotRequired[tuple[float, float]]


def data_folder() -> Path:
    if not os.environ.get("JDROMOR_DATA"):
        sys.exit("Set JDROMOR_DATA to the folder of public benchmark models.")
    return Path(os.environ["JDROMOR_DATA"]).resolve()


def cases(name: str = "cases.json") -> dict[str, Row]:
    rows = json.loads((data_folder().parent / name).read_text())
    return {row["name"]: row for row in rows}


def problem(case: Row) -> tuple[jd.StateSpace, jd.WassersteinBall, int]:
    system = jd.load(data_folder() / case["model"], dt=0 if case["hold"] else None)
    system, shaping = system.discretize(case["hold"]) if case["hold"] else system, None
    if case.get("filter"):  # the same on every input
        one, identity = scipy.signal.tf2ss(*case["filter"]), np.eye(system.n_inputs)
        shaping = jd.StateSpace(*(np.kron(identity, matrix) for matrix in one), dt=system.dt)
    nominal, correlated = np.diag(case["nominal_diagonal"]), case.get("correlated", False)
    ball = jd.WassersteinBall(nominal, case["radius"], filter=shaping, correlated=correlated)
    return system, ball, case["order"]


def dense_iss(states: int) -> jd.StateSpace:
    """Detuned copies of the ISS modes, held for 0.1 and mixed by a random rotation."""
    iss = jd.load(data_folder() / "iss.mat", dt=0)
    by_mode = np.arange(270).reshape(2, 135).T.ravel()  # each position beside its velocity
    A, B, C = np.array(iss.A)[np.ix_(by_mode, by_mode)], np.array(iss.B), np.array(iss.C)
    copies = range(-(-states // 270))
    A = scipy.linalg.block_diag(*(scipy.linalg.expm(0.1 * (1 + 0.07 * i) * A) for i in copies))
    B = np.vstack([0.1 * 0.5**i * np.roll(B[by_mode], i, axis=1) for i in copies])
    C = np.hstack([C[:, by_mode] for _ in copies])
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((states, states)))[0]
    return jd.StateSpace(
        turn.T @ A[:states, :states] @ turn, turn.T @ B[:states], C[:, :states] @ turn, dt=0.1
    )


def seconds(work: Work) -> float:
    began = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - began


def timed(work: Work, repeats: int) -> tuple[float, float]:
    """The median of later calls, and what the first took beyond that (compiling)."""
    time.sleep(0.5)  # lets the other side's threads stop spinning
    first = seconds(work)
    usual = float(np.median([seconds(work) for _ in range(repeats)]))
    return usual, max(first - usual, 0.0)


class Race(NamedTuple):
    ours: float
    compiling: float
    as_installed: float
    one_thread: float

    @property
    def theirs(self) -> float:
        """BLAS threads can slow a peer down, so it gets the better of one thread and all."""
        return min(self.as_installed, self.one_thread)


def race(ours: Work, theirs: Work, repeats: int, patience: float = math.inf) -> Race:
    """The sides take turns, so that a busy spell on the machine does not fall on one alone.

    A peer that takes longer than `patience` seconds is run only once for each setting.
    """
    with threadpool_limits(1):
        if (alone := seconds(theirs)) > patience:
            return Race(*timed(ours, repeats), seconds(theirs), alone)
    rounds = []
    for _ in range(3):
        with threadpool_limits(1):
            alone = timed(theirs, repeats)[0]
        rounds.append(Race(*timed(ours, repeats), timed(theirs, repeats)[0], alone))
    return Race(*np.median(rounds, axis=0))._replace(compiling=rounds[0].compiling)


def hardware() -> str:
    name, description = platform.processor(), Path("/proc/cpuinfo")
    if description.exists():
        lines = [line for line in description.read_text().splitlines() if "model name" in line]
        name = lines[0].split(":")[1].strip() if lines else name
    packages = ("jax", "numpy", "scipy", "cvxpy", "control", "slycot", "pymor")
    versions = ", ".join(f"{one} {importlib.metadata.version(one)}" for one in packages)
    device = f"{jax.default_backend()} ({jax.device_count()} × {jax.devices()[0].device_kind})"
    return f"{name}, {os.cpu_count()} cores; JAX on {device}; {versions}"


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells: str) -> None:
    print_row(*cells)
    print("|" + "---|" * len(cells))
