"""Systems and balls that several test files use."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import jdromor as jd

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ["JDROMOR_DATA"]).resolve() if os.environ.get("JDROMOR_DATA") else None
needs_data = pytest.mark.skipif(
    DATA is None, reason="set JDROMOR_DATA to the folder of public benchmark models"
)
KINDS = ("plain", "badly scaled", "non-normal", "nearly unstable", "non-minimal")


def cases(name="cases.json"):
    return json.loads((DATA.parent / name).read_text()) if DATA else [{"name": "none"}]


def public_model(name, hold=None):
    system = jd.load(DATA / name, dt=None if name.endswith(".npz") else 0)
    return system.discretize(hold) if hold else system


def random_system(seed, n=6, m=2, p=2, kind="plain", dt=1.0):
    random = np.random.default_rng(seed)
    A = random.standard_normal((n, n))
    radius = 1 - 10 ** random.uniform(-8, -4) if kind == "nearly unstable" else 0.85
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    B, C = random.standard_normal((n, m)), random.standard_normal((p, n))
    if kind == "non-normal":
        A = np.diag(random.uniform(-0.9, 0.9, n)) + np.triu(6 * random.standard_normal((n, n)), 1)
    if kind == "non-minimal":  # one state that no input reaches, and one that no output sees
        A = scipy.linalg.block_diag(A, 0.9, -0.7)
        A[:n, n], A[n + 1, :n] = random.standard_normal((2, n))
        B = np.vstack([B, np.zeros(m), np.ones(m)])
        C = np.column_stack([C, np.ones(p), np.zeros(p)])
    if dt == 0:
        A = A - np.eye(len(A)) if kind == "non-normal" else _continuous(A)
    if kind in ("non-normal", "non-minimal"):
        turn = np.linalg.qr(random.standard_normal(A.shape))[0]
        A, B, C = turn.T @ A @ turn, turn.T @ B, C @ turn
    if kind == "badly scaled":
        scale = 10 ** random.uniform(-7, 7, n)
        A, B, C = A * scale / scale[:, None], B / scale[:, None], C * scale
        B, C = B * 10 ** random.uniform(-3, 3, m), C * 10 ** random.uniform(-6, 6)
    return jd.StateSpace(A, B, C, dt=dt)


def _continuous(A):
    identity = np.eye(len(A))
    return np.linalg.solve(A + identity, A - identity)


def random_ball(seed, m=2, rank=None, mean=False):
    random = np.random.default_rng(seed)
    # Small integers keep a singular covariance exactly singular.
    factor = random.integers(1, 8, (m, m if rank is None else rank)) / 4
    factor *= random.choice([-1, 1], factor.shape)
    return jd.WassersteinBall(
        factor @ factor.T + (0.125 * np.eye(m) if rank is None else 0),
        10 ** random.uniform(-1.5, 0.7),
        mean=random.standard_normal(m) if mean else None,
    )


def transformed(system, T):
    A, B, C = map(np.asarray, (system.A, system.B, system.C))
    return jd.StateSpace(
        np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, system.D, dt=system.dt
    )


def static_pair(M):
    """A system and a model whose error matrix is M."""
    values, vectors = np.linalg.eigh(M)
    root, m = (vectors * np.sqrt(np.maximum(values, 0))).T, len(M)
    idle = (0.0, np.zeros((1, m)), np.zeros((m, 1)))
    return jd.StateSpace(*idle, root, dt=1), jd.StateSpace(*idle, dt=1)


def run_python(*arguments, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def coloured_ball(seed, dt, correlated, *, shaped=True, m=2, rank=None, mean=False):
    """A filter has a feedthrough only in discrete time."""
    white, shaping = random_ball(seed, m, rank, mean), None
    if shaped:
        A, B, C = (getattr(random_system(seed + 100, 3, m, m, dt=dt), name) for name in "ABC")
        shaping = jd.StateSpace(A, B, C, 0.3 * np.eye(m) * (dt > 0), dt=dt)
    return jd.WassersteinBall(
        white.covariance, white.radius, mean=white.mean, filter=shaping, correlated=correlated
    )


def correlated_case(case):
    """The system and the ball of a row of cases_correlated.json."""
    system, shaping = public_model(case["model"], case["hold"]), None
    if case["filter"]:
        one = scipy.signal.tf2ss(*case["filter"])
        shaping = jd.StateSpace(*(np.kron(np.eye(system.n_inputs), M) for M in one), dt=system.dt)
    nominal, correlated = np.diag(case["nominal_diagonal"]), case["correlated"]
    return system, jd.WassersteinBall(
        nominal, case["radius"], filter=shaping, correlated=correlated
    )
