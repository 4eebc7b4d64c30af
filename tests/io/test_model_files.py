import dataclasses
import os

import jax
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from matlab_files import write_v73
from reference import matrices
from support import DATA, ROOT, needs_data, public_model

import jdromor as jd
from jdromor._systems.sparse import SparseSystem

A = np.array([[-1.5, 2.0], [0.0, -3.25]])
B = np.array([[1.0, 0, 2], [0, 3, 0.5]])
C = np.array([[1.0, 4]])
E = np.array([[2.0, 1], [0, 4]])


def assert_is_the_model(system, dt=0, D=0):
    for found, expected in zip(matrices(system), (A, B, C, np.full((1, 3), D)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-15, strict=False)
    assert system.dt == dt


@pytest.mark.parametrize("write", [scipy.io.savemat, write_v73], ids=["v5", "v7.3"])
@pytest.mark.parametrize(
    ("variables", "dt"),
    [
        ({"A": A, "B": B, "C": C, "D": np.zeros((0, 0)), "Ts": 0.0}, 0),
        ({"a": A, "b": B, "c": C.astype(np.uint8), "d": 0.0, "DT": 0.5}, 0.5),
        ({"A": scipy.sparse.csc_array(E @ A), "B": E @ B, "C": C, "E": E, "ts": 0.0}, 0),
        ({"plant": {"A": A, "B": B, "C": C, "Ts": 0.1, "name": "mine"}, "a": 9.81}, 0.1),
        ({"outer": {"inner": {"A": A, "B": B, "C": C}}, "Ts": 0.25}, 0.25),
    ],
)
def test_matlab_layouts(tmp_path, write, variables, dt):
    write(tmp_path / "m.mat", variables)
    assert_is_the_model(jd.load(tmp_path / "m.mat"), dt)


def test_scalar_feedthrough_fills_every_entry(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, B=B, C=C[0], D=2, dt=0)
    with pytest.warns(jd.Notice, match="fills every entry"):
        assert_is_the_model(jd.load(tmp_path / "m.npz"), D=2)


def test_several_structs_need_a_name(tmp_path):
    model = {"A": A, "B": B, "C": C, "Ts": 0}
    scipy.io.savemat(tmp_path / "m.mat", {"one": model | {"A": 2 * A}, "two": model})
    with pytest.raises(ValueError, match=r"one, two.*--variable"):
        jd.load(tmp_path / "m.mat")
    assert_is_the_model(jd.load(tmp_path / "m.mat", variable="two"))


@pytest.mark.parametrize(
    ("pattern", "handles"),
    [
        ("rod.{}", ["rod", "rod.A", "rod.C", ""]),
        ("{}.mtx", ["A.mtx", ""]),
        ("rod_{}.mtx", ["rod", ""]),
    ],
)
def test_matrix_market_sets(tmp_path, pattern, handles):
    members = {"A": scipy.sparse.coo_array(E @ A), "B": E @ B, "C": C.astype(int), "E": E}
    for name, matrix in members.items():
        with (tmp_path / pattern.format(name)).open("wb") as stream:
            scipy.io.mmwrite(stream, matrix)
    for handle in handles:
        assert_is_the_model(jd.load(tmp_path / handle, dt=0))


def test_matrix_market_never_drops_digits(tmp_path):
    for name, entry in zip("ABC", ("-2.5D1", "1,5", "1"), strict=True):
        text = f"%%MatrixMarket matrix array real general\r\n1 1\r\n{entry}\r\n"
        (tmp_path / f"{name}.mtx").write_text(text, encoding="utf-8-sig")
    with pytest.raises(ValueError, match=r"B.mtx, row 3, column 1: '1,5'"):
        jd.load(tmp_path, dt=0)
    (tmp_path / "B.mtx").write_bytes((tmp_path / "C.mtx").read_bytes())
    assert jd.load(tmp_path, dt=0).A[0, 0] == -25
    (tmp_path / "B.mtx").write_text("1 1 1\n1 1 5\n")
    with pytest.raises(ValueError, match="lacks the %%MatrixMarket"):
        jd.load(tmp_path, dt=0)


@pytest.mark.parametrize(
    "texts",
    [
        ["-1.5,2\n0,-3.25", "1,0,2\n0,3,.5", "1,4", "", "0.5"],
        ["0,1\n-1.5,2\n0,-3.25", "0,1,2\n1,0,2\n0,3,.5", "0,1\n1,4", "", "0.5"],
        ["-1,5;2\n0;-3,25", "1;0;2\n0;3;0,5", "1;4", "0", "0,5"],
        [",x,y\nx,-1.5,2\ny,0,-3.25", ",0,1,2\n0,1,0,2\n1,0,3,0.5", "1 4", "0 0 0", "5e-1"],
    ],
)
def test_csv_folders(tmp_path, texts):
    for name, text in zip(("A", "b", "C", "D", "Ts"), texts, strict=True):
        (tmp_path / f"{name}.csv").write_text(text)
    assert_is_the_model(jd.load(tmp_path), 0.5)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A, "B": B}, "no output matrix C.*--states-as-outputs"),
        ({"A": A, "C": C}, "no B matrix"),
        ({"A": A, "B": B, "C": C, "InputDelay": [0, 0.5, 0]}, "delays are not supported"),
        ({"K": A}, "no A matrix .it holds K"),
        ({"A": np.ones((2, 2)), "B": B, "C": C, "E": np.ones((2, 2))}, "singular"),
        ({"A": -np.eye(2) / 2, "B": B, "C": C}, "stable both.*--continuous or --discrete"),
        ({"A": -A, "B": B, "C": C}, "unstable in both"),
        ({"A": A, "B": B, "C": C, "Ts": 1, "dt": 2}, "disagree"),
        ({"A": A, "B": B, "C": C, "Ts": -3}, "must be one number"),
        ({"A": A, "B": B, "C": C, "format_version": 99}, "version 99.*Upgrade"),
        ({"A": np.array(scipy.sparse.eye(2), object), "B": B, "C": C}, "pickled"),
    ],
)
def test_refusals(tmp_path, variables, message):
    np.savez(tmp_path / "m.npz", **variables)
    with pytest.raises(ValueError, match=message):
        jd.load(tmp_path / "m.npz")


def test_states_as_outputs_and_inferred_time(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, B=B)
    with pytest.warns(jd.Notice, match="taken as continuous"):
        system = jd.load(tmp_path / "m.npz", states_as_outputs=True)
    assert (system.C.tolist(), system.dt) == ([[1, 0], [0, 1]], 0)


def test_a_badly_scaled_e_is_not_singular(tmp_path):
    masses = np.diag([1e-18, 1e3])
    np.savez(tmp_path / "m.npz", A=masses @ A, B=masses @ B, C=C, E=masses, dt=0)
    assert_is_the_model(jd.load(tmp_path / "m.npz"))


def test_a_huge_model_is_never_densified(tmp_path):
    huge = scipy.sparse.csc_array(scipy.sparse.eye(300_000))  # 720 GB if dense
    variables = {"A": huge, "B": np.ones((300_000, 1)), "C": np.ones((1, 300_000))}
    scipy.io.savemat(tmp_path / "v4.mat", variables, format="4")
    scipy.io.savemat(tmp_path / "v5.mat", {"plant": variables}, do_compression=True)
    write_v73(tmp_path / "v73.mat", variables)
    for name, matrix in variables.items():
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", matrix)
    for name in ("v4.mat", "v5.mat", "v73.mat", "A.mtx"):
        system = jd.load(tmp_path / name, dt=0)
        assert isinstance(system, SparseSystem)
        assert ((huge != system.A).nnz, system.B.sum(), system.C.sum()) == (0, 300_000, 300_000)
        with pytest.raises(ValueError, match=r"300,000.*limit of 5,000.*--max-states"):
            jd.load(tmp_path / name, sparse=False)
    with pytest.raises(ValueError, match="limit of 5,000"):
        jd.StateSpace(**variables, dt=0)


@pytest.mark.parametrize("name", ["m.npz", "m.mat", "v73.mat"])
@pytest.mark.parametrize("damage", ["empty", "stub", "half", "noise", "text"])
def test_damaged_files_get_one_line(tmp_path, name, damage):
    path, variables = tmp_path / name, {"A": A, "B": B, "C": C}
    {
        "m.npz": lambda: np.savez(path, **variables),
        "m.mat": lambda: scipy.io.savemat(path, variables),
    }.get(name, lambda: write_v73(path, variables))()
    data = path.read_bytes()
    options = {
        "empty": b"",
        "stub": data[:40],
        "half": data[: len(data) // 2],
        "text": b"<html>" * 99,
    }
    path.write_bytes(options.get(damage, np.random.default_rng(0).bytes(999)))
    with pytest.raises(jd.InputError, match=name) as caught:
        jd.load(path)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("name", ["result.npz", "result.mat"])
def test_a_result_comes_back_whole(tmp_path, paper, name):
    result = jd.reduce(paper[0], jd.WassersteinBall(np.eye(2), 1, mean=[1, 2]), 1)
    jd.save(tmp_path / name, result)
    leaves, structure = jax.tree.flatten(jd.load_reduction(tmp_path / name))
    assert structure == jax.tree.structure(result)
    for found, expected in zip(leaves, jax.tree.leaves(result), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


def test_a_batch_is_saved_as_npz_only(tmp_path, paper):
    result = jd.reduce(paper[0], jd.WassersteinBall(np.eye(2), [1, 2]), 2)
    jd.save(tmp_path / "batch.npz", result)
    assert jd.load_reduction(tmp_path / "batch.npz")[1].bound == result.bound[1]
    assert jd.load(tmp_path / "batch.npz").batch_shape == (2,)
    with pytest.raises(ValueError, match=r"result\[i\]"):
        jd.save(tmp_path / "batch.mat", result)


@pytest.mark.parametrize("name", ["format1.npz", "format1.mat"])
def test_format_1_stays_readable(paper, name):
    result = jd.load_reduction(ROOT / "tests" / "saved" / name)
    assert (result.start, result.model.dt) == ("LMI", 1)
    assert result.lmi.gamma == pytest.approx(9.596e-4, rel=1e-4)
    assert jd.certify(paper[0], result.model, result.ball) == pytest.approx(result.bound)


@pytest.mark.parametrize("name", ["format2.npz", "format2.mat"])
def test_format_2_stays_readable(paper, name):
    result = jd.load_reduction(ROOT / "tests" / "saved" / name)
    A, B, C = (np.array(getattr(paper[0], one)) for one in "ABC")
    plant = jd.StateSpace(
        scipy.linalg.block_diag(1.5, A), np.vstack([[1, 2], B]), np.c_[1, C], dt=1
    )
    assert (result.ball.correlated, result.ball.filter.order, result.certified) == (True, 2, True)
    assert result.kept_poles.tolist() == [1.5]
    assert jd.certify(plant, result.model, result.ball) == pytest.approx(result.bound)


@pytest.mark.parametrize("name", ["format3.npz", "format3.mat"])
def test_format_3_stays_readable(paper, name):
    result = jd.load_reduction(ROOT / "tests" / "saved" / name)
    assert (result.output_weights.tolist(), result.slack) == ([3], 0.1)
    found = jd.evaluate(paper[0], result.model, result.ball, output_weights=3)
    assert found.bound == pytest.approx(result.bound)
    assert found.relative_nominal_error == pytest.approx(result.relative_nominal_error)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_doubt_and_a_filter_without_a_period_are_saved(tmp_path, paper_result, suffix):
    log = np.random.default_rng(0).standard_normal((500, 2))
    ball = jd.WassersteinBall.from_samples(log, correlated=True)
    result = dataclasses.replace(paper_result, ball=ball, doubt="A + Aᵀ is not definite")
    jd.save(tmp_path / f"out.{suffix}", result)
    found = jd.load_reduction(tmp_path / f"out.{suffix}")
    assert (found.certified, found.doubt) == (False, result.doubt)
    assert "estimate=" in repr(found)
    system, model = jd.StateSpace(0.5, [[1, 2]], 1, dt=0.1), jd.StateSpace(0, [[0, 0]], 0, dt=0.1)
    assert jd.certify(system, model, found.ball) == jd.certify(system, model, ball)


def test_a_sparse_system_is_saved_sparse(tmp_path):
    given = SparseSystem(A, B, C, [[1, 2, 3]], E=E, dt=0.5)
    jd.save(tmp_path / "out.mat", given)
    found = jd.load(tmp_path / "out.mat", sparse=True)
    assert [(getattr(found, one) != getattr(given, one)).sum() for one in "ABCDE"] == [0] * 5
    assert found.dt == 0.5
    with pytest.raises(jd.InputError, match=r"saved as \.mat"):
        jd.save(tmp_path / "out.npz", given)


def test_mat_file_is_ready_for_ss(tmp_path):
    jd.save(tmp_path / "m.mat", jd.StateSpace(A, B, C, dt=1))
    found = scipy.io.loadmat(tmp_path / "m.mat")
    assert [found[name].shape for name in "ABCD"] == [(2, 2), (2, 3), (1, 2), (1, 3)]
    assert (found["Ts"].dtype, found["Ts"].item()) == (np.float64, 1)


def test_a_failed_write_keeps_the_old_file(tmp_path, paper, monkeypatch):
    jd.save(tmp_path / "m.npz", paper[0])
    before = (tmp_path / "m.npz").read_bytes()

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ValueError, match="No space left"):
        jd.save(tmp_path / "m.npz", jd.StateSpace(A, B, C, dt=1))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_save_spares_an_input_but_replaces_its_own_files(tmp_path):
    np.savez(tmp_path / "theirs.npz", A=A, B=B, C=C, dt=0)
    system = jd.load(tmp_path / "theirs.npz")
    with pytest.raises(ValueError, match="never overwritten"):
        jd.save(tmp_path / "theirs.npz", system)
    jd.save(tmp_path / "ours.npz", system)
    jd.save(tmp_path / "ours.npz", jd.load(tmp_path / "ours.npz").discretize(0.1))
    assert jd.load(tmp_path / "ours.npz").dt == 0.1


@needs_data
@pytest.mark.parametrize("name", ["iss", "cdplayer", "beam", "building", "heat", "pde"])
def test_published_hankel_values(name):
    published = np.sort(scipy.io.loadmat(DATA / f"{name}.mat")["hsv"].ravel())[::-1]
    leading = published[published > 1e-5 * published[0]][:20]
    values = jd.hankel_singular_values(public_model(f"{name}.mat"))
    np.testing.assert_allclose(values[: len(leading)], leading, rtol=1e-6)
