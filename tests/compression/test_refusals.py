"""What cannot be compressed is refused with its cause, and what is unstable is never proved."""

import sys

import numpy as np
import pytest
import scipy.sparse
from generated_models import heat, laplacian, membrane
from support import ROOT, run_python

import jdromor as jd
from jdromor._compression import Compression, can_prove, factorization, krylov
from jdromor._compression.factorization import factorize
from jdromor._compression.fill import factor_entries
from jdromor._systems.sparse import SparseSystem

SIDE = 12
PLATE, K, ONE = heat(SIDE), laplacian(SIDE), scipy.sparse.eye_array(SIDE**2)
HOLE = scipy.sparse.diags_array(1.0 * (np.arange(SIDE**2) != 5))
SLOWEST = 8 * ((SIDE + 1) * np.sin(np.pi / (2 * SIDE + 2))) ** 2


def plate(A, E=None, dt=0):
    return SparseSystem(A, PLATE.B, PLATE.C, E=E, dt=dt)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (plate(K), "unstable.*sign of A"),
        (plate(-K, dt=1), "unstable.*time domain"),
        (plate(scipy.sparse.diags_array(K.sum(axis=1)) - K), "marginally stable.*pole at 0.*split"),
        (membrane(4, damping=0), "marginally stable"),
        (membrane(4, damping=-0.01), "unstable: it has a pole at"),
        (plate(-HOLE @ K, E=HOLE), "pencil.*singular.*Look for"),
        (SparseSystem(-K, ONE, ONE, dt=0), "144 inputs and 144 outputs.*combine"),
    ],
)
def test_bad_systems_are_refused_with_cause_and_remedy(system, message):
    assert not can_prove(system)
    with pytest.raises(jd.InputError, match=message):
        Compression(system).compress(1e-4)


def with_hidden_mode(block, mixed, dt):
    """The plate and one more mode, which the inputs and outputs barely touch."""
    faint, A = np.full((len(block), 1), 1e-9), ONE - K / 2000 if dt else -K
    A = scipy.sparse.block_diag([A, block]).toarray()
    B, C = np.vstack([PLATE.B.toarray(), faint * [1, 1, 1]]), np.append(PLATE.C.sum(axis=0), faint)
    turn = np.eye(len(A))
    if mixed:
        turn = np.linalg.qr(np.random.default_rng(0).standard_normal(A.shape))[0]
    return SparseSystem(turn.T @ A @ turn, turn.T @ B, C @ turn, dt=dt)


@pytest.mark.parametrize("growth", [1e-3, 1e-10])
@pytest.mark.parametrize(
    "build",
    [
        lambda growth: plate((SLOWEST + growth) * ONE - K),
        lambda growth: with_hidden_mode([[growth]], False, 0),
        lambda growth: with_hidden_mode([[growth]], True, 0).discretize(0.1),
        lambda growth: with_hidden_mode([[growth, 300], [-300, growth]], True, 0),
        lambda growth: with_hidden_mode([[-1 - growth]], True, 1),
        lambda growth: with_hidden_mode([[0, 1 + growth], [-1, 0]], False, 1),
        lambda growth: SparseSystem.from_second_order(
            ONE, 0.01 * K - (0.01 * SLOWEST + growth) * ONE, K, PLATE.B, PLATE.C
        ),
    ],
)
def test_a_slowly_growing_mode_is_never_proved_stable(build, growth):
    system = build(growth)
    assert not can_prove(system)
    try:
        verdict = Compression(system).compress(1e-2).remainder.unproved
    except jd.InputError as refusal:
        verdict = str(refusal)
    assert "stab" in verdict


def test_a_run_that_is_cut_short_is_refused_or_says_why_it_is_loose(monkeypatch):
    monkeypatch.setattr(krylov, "MAX_STATES", 8)
    with pytest.raises(jd.InputError, match=r"does not converge.*limit of 4 vectors.*damping"):
        Compression(membrane(12)).compress(1e-6)
    monkeypatch.setattr(krylov, "MAX_STATES", 130)
    with pytest.warns(jd.Notice, match="limit of 65 vectors.*looser"):
        assert Compression(membrane(30, 0.05)).compress(1e-12).remainder.unproved is None


def test_the_size_of_the_factors_is_predicted_exactly():
    matrix = laplacian(30)
    assert factor_entries(matrix != 0) == factorize(matrix, pivoting=0).L.nnz - 900


@pytest.mark.parametrize(("shift", "pivoting"), [(0, 0), (1j, 0.01), (-4, 0.1)])
def test_factors_under_a_cap_on_memory_drop_nothing(monkeypatch, shift, pivoting):
    monkeypatch.setattr(factorization, "address_space", lambda: 0)
    stiffness = laplacian(31)[:-2, :-2] / laplacian(31).max() * 4
    units = factorization.diagonal(np.geomspace(1, 1e-8, stiffness.shape[0]))
    matrix = units @ (stiffness + 1.001 * shift * scipy.sparse.eye_array(959)) @ units
    factors = factorize(matrix, pivoting)
    L, U = factors.L.toarray(), factors.U.toarray()
    ordered = matrix.toarray()[np.argsort(factors.perm_r)][:, np.argsort(factors.perm_c)]
    rounding = (np.count_nonzero(L, axis=1)[:, None] + 8) * np.finfo(float).eps
    assert np.all(np.abs(L @ U - ordered) <= rounding * (np.abs(L) @ np.abs(U)))
    assert factorize(scipy.sparse.csc_array(np.ones((3, 3))), pivoting) is None


UNDER_A_CAP = """
import re, resource, scipy.sparse, jdromor
from generated_models import heat, laplacian
from jdromor._compression import Compression
from jdromor._systems.sparse import SparseSystem

line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(40, 40))
cube = SparseSystem(-scipy.sparse.kronsum(laplacian(40), line), [1] * 40**3, [1] * 40**3, dt=0)
Compression(heat(30)).compress(1e-3)
plate = heat(200)  # SuperLU, left to itself, reserves all that the cap leaves

def leave(free):
    used = 1024 * int(re.search(r"VmSize:\\s+(\\d+)", open("/proc/self/status").read())[1])
    resource.setrlimit(resource.RLIMIT_AS, (used + free, resource.getrlimit(resource.RLIMIT_AS)[1]))

leave(300_000_000)
try:
    Compression(cube)
except jdromor.InputError as refusal:
    print(refusal)
leave(300_000_000)
print(Compression(plate).compress(1e-3).remainder.unproved)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is read from /proc")
def test_a_cap_on_memory_refuses_only_what_will_not_fit():
    refusal, doubt = run_python("-c", UNDER_A_CAP, cwd=ROOT / "tests").splitlines()
    assert "64,000 states needs about" in refusal
    assert "coarser mesh" in refusal
    assert doubt == "None"
