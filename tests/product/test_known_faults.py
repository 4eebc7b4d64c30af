"""Faults that users of other tools have met."""

import control
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse
from matlab_files import write_object_v5, write_v73
from pymor.models.iosys import LTIModel
from reference import matrices, precise_worst_case
from support import random_ball, random_system

import jdromor as jd


def test_lyapunov_convention():
    X = jd.solve_discrete_lyapunov([[0.5, 1], [0, 0]], np.eye(2))
    np.testing.assert_allclose(X, np.diag([8 / 3, 1]), atol=1e-15)


@pytest.mark.parametrize(
    "call",
    [
        lambda system: jd.solve_discrete_lyapunov(system.A, 1 + 0 * system.A),
        jd.prepare,
        jd.h2_norm,
        jd.hankel_singular_values,
        lambda system: jd.error_matrix(system, system),
        lambda system: jd.balanced_truncation(system, 1),
        *(
            lambda system, call=call: call(system, jd.WassersteinBall(1, 1), 1)
            for call in (jd.reduce, jd.dromor, jd.lower_bound)
        ),
    ],
)
def test_no_gramian_for_an_unstable_system(call):
    with pytest.raises(ValueError, match=r"spectral radius of A is 1\.25"):
        call(jd.StateSpace(1.25, 1, 1, dt=1))


def test_complex_typed_input():
    A, Q = np.array([[0, 0.5], [-0.5, 0]]), np.diag([1, 0]).astype(complex)
    X = jd.solve_discrete_lyapunov(A, Q)
    np.testing.assert_allclose(X, np.diag([16 / 15, 4 / 15]), atol=1e-15)
    with pytest.raises(ValueError, match="complex"):
        jd.solve_discrete_lyapunov(A, 1j * Q)


def test_feedthrough_in_the_h2_norm():
    assert jd.h2_norm(jd.StateSpace(0.8, 1, 3, 12, dt=1)) == pytest.approx(13)
    assert jd.h2_norm(jd.StateSpace(-0.8, 1, 3, 12, dt=0)) == np.inf


@pytest.mark.parametrize("dt", [0.05, 0])
def test_feedthrough_and_sampling_time_survive(tmp_path, dt):
    D, ball = [[1, 0, 2], [0, 3, 0]], random_ball(0, 3)
    system = jd.StateSpace(*matrices(random_system(0, n=4, m=3, dt=dt))[:3], D, dt=dt)
    result = jd.reduce(system, ball, 2)
    models = [result.model, result.lmi.model, jd.balanced_truncation(system, 2)]
    for name in ("model.npz", "model.mat"):
        jd.save(tmp_path / name, result)
        models.append(jd.load(tmp_path / name))
    foreign = result.model.to_control(), result.model.to_scipy(), result.model.to_pymor()
    for model in (*models, *map(jd.as_state_space, foreign)):
        assert (model.D.tolist(), model.dt) == (D, dt)


def test_integers_do_not_wrap(tmp_path):
    B = np.array([[20]], np.uint8)
    assert jd.h2_norm(jd.StateSpace(np.int8(-2), B, 1, dt=0)) == pytest.approx(10)
    scipy.io.savemat(tmp_path / "m.mat", {"A": np.int16(-2), "B": B, "C": np.uint8(1), "Ts": 0})
    assert jd.h2_norm(jd.load(tmp_path / "m.mat")) == pytest.approx(10)
    assert jd.WassersteinBall(np.uint8(200), np.uint8(20)).covariance[0, 0] == 200


def test_singular_covariance_in_the_gelbrich_distance():
    distance = jd.gelbrich_distance(np.ones((3, 3)), np.eye(3))
    assert distance**2 == pytest.approx(6 - 2 * np.sqrt(3), rel=1e-13)


@pytest.mark.parametrize("basis", ["balanced", "leading"])
@pytest.mark.parametrize("seed", range(3))
def test_an_inexact_solver_is_not_trusted(seed, basis):
    system, ball = random_system(seed), random_ball(seed)
    result = jd.dromor(system, ball, 3, basis=basis, solver_options={"max_iters": 5})
    assert precise_worst_case(system, result.model, ball) <= result.gamma < np.inf
    assert result.gamma > jd.dromor(system, ball, 3, basis=basis).gamma


def test_sparse_matrices_in_matlab_v73(tmp_path):
    A, B = np.array([[0.1, 0.7], [0, 0.2]]), np.arange(6.0).reshape(2, 3)
    variables = {"A": scipy.sparse.csc_array(A), "B": B, "C": scipy.sparse.csc_array((1, 2))}
    write_v73(tmp_path / "m.mat", variables)
    system = jd.load(tmp_path / "m.mat", dt=1)
    assert (system.A.tolist(), system.B.tolist()) == (A.tolist(), B.tolist())
    assert system.C.tolist() == [[0, 0]]


def test_matlab_ss_object(tmp_path):
    write_object_v5(tmp_path / "v5.mat", "plant", "ss")
    write_v73(tmp_path / "v73.mat", {"plant": np.zeros((1, 6), np.uint32)})
    with h5py.File(tmp_path / "v73.mat", "r+") as root:
        root["plant"].attrs.update(MATLAB_class=np.bytes_("ss"), MATLAB_object_decode=3)
    for name in ("v5.mat", "v73.mat"):
        with pytest.raises(ValueError, match=r"\[A,B,C,D,Ts\] = ssdata\(plant\)"):
            jd.load(tmp_path / name)


ONES = [np.array([[value]]) for value in (-0.5, 1.0, 1.0, 0.0)]  # stable in both time domains


@pytest.mark.parametrize(
    ("foreign", "dt"),
    [
        (scipy.signal.StateSpace(*ONES), 0),
        (scipy.signal.StateSpace(*ONES, dt=0.05), 0.05),
        (scipy.signal.dlti(*ONES), 1),
        (scipy.signal.lti([1], [1, 0.5]), 0),
        (scipy.signal.dlti([], [-0.5], 1, dt=0.2), 0.2),
        (control.ss(*ONES), 0),
        (control.ss(*ONES, True), 1),
        (control.ss(*ONES, 0.05), 0.05),
        (control.tf([1], [1, 0.5], 0.05), 0.05),
        (LTIModel.from_matrices(*ONES), 0),
        (LTIModel.from_matrices(*ONES, sampling_time=0.05), 0.05),
        (LTIModel.from_matrices(4 * ONES[0], 4 * ONES[1], *ONES[2:], E=4 * np.eye(1)), 0),
    ],
    ids=lambda value: type(value).__name__,
)
def test_dt_conventions(foreign, dt):
    assert jd.as_state_space(foreign).dt == dt
    assert jd.h2_norm(foreign) ** 2 == pytest.approx(4 / 3 if dt else 1)


def test_an_open_time_domain_is_inferred_or_asked_for():
    with pytest.raises(ValueError, match=r"stable both.*dt=0"):
        jd.as_state_space(control.ss(*ONES, None))
    assert jd.as_state_space(control.ss(*ONES, None), dt=0.1).dt == 0.1
    with pytest.warns(jd.Notice, match="taken as discrete"):
        assert jd.as_state_space(control.ss(0.5, 1, 1, 0, None)).dt == 1


def test_matlab_unknown_period(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", dict(zip("ABCD", ONES, strict=True), Ts=-1))
    assert jd.load(tmp_path / "m.mat").dt == 1
    assert jd.load(tmp_path / "m.mat", dt=0.2).dt == 0.2
    with pytest.raises(ValueError, match="says that it is discrete"):
        jd.load(tmp_path / "m.mat", dt=0)


@pytest.mark.parametrize("convert", ["to_control", "to_scipy", "to_pymor"])
def test_reduce_takes_other_libraries_systems(paper, paper_result, convert):
    assert jd.reduce(getattr(paper[0], convert)(), paper[1], 2).bound == paper_result.bound


def test_each_library_reads_our_time_domain():
    continuous, discrete = jd.StateSpace(*ONES, dt=0), jd.StateSpace(*ONES, dt=0.05)
    assert (continuous.to_scipy().dt, discrete.to_scipy().dt) == (None, 0.05)
    assert (continuous.to_control().dt, discrete.to_control().dt) == (0, 0.05)
    assert (continuous.to_pymor().sampling_time, discrete.to_pymor().sampling_time) == (0, 0.05)
