"""Which variables of a file make the model: names, depths, objects, and what is left unread."""

import ast
import re
import sys
import tracemalloc
import warnings

import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from matlab_files import write_ss, write_v73
from reference import matrices
from support import DATA, needs_data

import jdromor as jd
from jdromor._io.models.load import open_model
from jdromor._systems.sparse import SparseSystem

A, B, C, M = -np.diag([1.0, 2, 3]), np.ones((3, 1)), np.ones((1, 3)), np.diag([10.0, 20, 40])
MODEL = {"A": A, "B": B, "C": C}
PLAIN_NORM, NORM_WITH_MASS = 1.57586, 0.399404


def write_v7(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


def write_set(pattern):
    def write(folder, variables):
        for name, matrix in variables.items():
            path = folder / pattern.format(name)
            if path.suffix == ".csv":
                np.savetxt(path, matrix, delimiter=", ")
            elif path.suffix == ".npy":
                np.save(path, matrix)
            else:
                with path.open("wb") as stream:
                    scipy.io.mmwrite(stream, scipy.sparse.coo_array(matrix))
        return folder

    return write


def write_file(name, write):
    return lambda folder, variables: write(folder / name, variables) or folder / name


MATLAB = {"v7": write_file("m.mat", write_v7), "v7.3": write_file("m.mat", write_v73)}
FORMS = MATLAB | {
    "v4": write_file("m.mat", lambda path, found: scipy.io.savemat(path, found, format="4")),
    "npz": write_file("m.npz", lambda path, found: np.savez(path, **found)),
    **{one: write_set(one) for one in ("{}.csv", "rod.{}", "rail_c60{}.mtx", "{}_rod.npy")},
}
in_every_form = pytest.mark.parametrize("write", FORMS.values(), ids=FORMS)
in_matlab = pytest.mark.parametrize("write", MATLAB.values(), ids=MATLAB)


def advised_names(message):
    return ast.literal_eval(re.search(r"names=(\{.*?\})\)", str(message))[1])


def assert_norm(system, norm):
    assert jd.h2_norm(system) == pytest.approx(norm, rel=4e-6)


@in_every_form
@pytest.mark.parametrize("name", ["M", "Ad"])
def test_an_unused_matrix_is_named_with_a_remedy_that_works(tmp_path, write, name):
    path = write(tmp_path, MODEL | {name: M, "x0": B})
    with pytest.warns(jd.Notice, match=f"also holds {name}, of the size of A") as caught:
        assert_norm(jd.load(path, dt=0), PLAIN_NORM)
    assert advised_names(caught[0].message) == {"E": name}
    assert_norm(jd.load(path, dt=0, names={"E": name}), NORM_WITH_MASS)


@in_matlab
@pytest.mark.parametrize(
    ("variables", "name"),
    [
        (MODEL | {"options": {"E": M}}, "options.E"),
        ({"plant": MODEL, "M": M}, "M"),
        (MODEL | {"lags": np.dstack([M, M])}, "lags"),
        (MODEL | {"lags": np.array([M, None], object)[:1]}, "lags{1}"),
        (MODEL | {"a": M}, "a"),
    ],
)
def test_unused_matrices_are_found_anywhere(tmp_path, write, variables, name):
    with pytest.warns(jd.Notice, match=re.escape(f"also holds {name},")):
        assert_norm(jd.load(write(tmp_path, variables), dt=0), PLAIN_NORM)


@in_matlab
@pytest.mark.parametrize(
    ("variables", "name"),
    [
        (MODEL | {"M": np.diag(M)}, "M"),
        (MODEL | {"dead_time": 2.0}, "dead_time"),
        ({"plant": MODEL, "D": 1.0}, "D"),
    ],
)
def test_smaller_things_that_change_a_model_are_named_too(tmp_path, write, variables, name):
    with pytest.warns(jd.Notice, match=f"also holds {name}, which"):
        assert_norm(jd.load(write(tmp_path, variables), dt=0), PLAIN_NORM)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"plant": MODEL, "InputDelay": 2.0}, "nonzero InputDelay"),
        (MODEL | {"E": 2e11}, "3 states"),
    ],
)
def test_a_delay_beside_the_struct_and_a_scalar_e_can_be_left_out(tmp_path, variables, cause):
    path = MATLAB["v7"](tmp_path, variables)
    with pytest.raises(jd.InputError, match=cause) as caught:
        jd.load(path, dt=0)
    assert_norm(jd.load(path, dt=0, names=advised_names(caught.value)), PLAIN_NORM)


@pytest.mark.parametrize(
    ("pattern", "stray"), [("{}_fine.csv", "E"), ("rod_{}.csv", "Rod_E"), ("{}.csv", "D_matrix")]
)
def test_a_file_that_misses_the_pattern_of_its_set_is_named(tmp_path, pattern, stray):
    write_set(pattern)(tmp_path, MODEL)
    write_set("{}.csv")(tmp_path, {stray: M if "E" in stray else [[1.0]]})
    with pytest.warns(jd.Notice, match=f"{stray}.csv is not named like"):
        assert_norm(jd.load(tmp_path / pattern.format("A"), dt=0), PLAIN_NORM)


def test_outputs_are_not_borrowed_in_silence(tmp_path):
    dynamics, other = {"A": A, "B": B}, {"C": C, "D": 1.0}
    path = MATLAB["v7"](tmp_path, {"plant": dynamics, "control": other})
    with pytest.raises(jd.InputError, match="no output matrix C"):
        jd.load(path, dt=0)
    path = MATLAB["v7"](tmp_path, dynamics | {"control": other})
    with pytest.warns(jd.Notice, match=r"control\.C .* is taken as C"):
        jd.load(path, dt=0)
    system = jd.load(path, dt=0, states_as_outputs=True)
    assert np.array_equal(system.C, np.eye(3))
    assert not np.any(system.D)


def test_named_matrices_do_not_take_another_models_d_in_silence(tmp_path):
    small = {"Ar": A[:2, :2], "Br": B[:2], "Cr": C[:, :2]}
    path = MATLAB["v7"](tmp_path, MODEL | {"D": 1.0} | small)
    with pytest.warns(jd.Notice, match="is taken as D") as caught:
        jd.load(path, dt=0, names={role: f"{role}r" for role in "ABC"})
    assert not np.any(jd.load(path, dt=0, names=advised_names(caught[0].message)).D)


def test_a_saved_result_has_no_unused_matrix(tmp_path, paper_result):
    jd.save(tmp_path / "out.mat", paper_result)
    assert jd.load(tmp_path / "out.mat").order == len(paper_result.ball.covariance)


@pytest.mark.parametrize("form", ["v7", "v7.3", "npz"])
@pytest.mark.parametrize("pattern", ["{}f", "sys_{}"])
def test_other_names_are_suggested(tmp_path, form, pattern):
    path = FORMS[form](tmp_path, {pattern.format(k): v for k, v in (MODEL | {"E": M}).items()})
    with pytest.raises(jd.InputError, match="no A matrix") as caught:
        jd.load(path, dt=0)
    assert_norm(jd.load(path, dt=0, names=advised_names(caught.value)), NORM_WITH_MASS)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"E": "mass2"}, "no variable 'mass2'.*A, B, C"),
        ({"F": "A"}, "The key is one of"),
        ("E=M", "give a dictionary"),
        ({"Cv": "C"}, "first order"),
    ],
)
def test_bad_names(tmp_path, names, message):
    with pytest.raises(jd.InputError, match=message):
        jd.load(FORMS["npz"](tmp_path, MODEL), dt=0, names=names)


def test_names_may_swap_share_and_leave_out(tmp_path):
    path = FORMS["npz"](tmp_path, {"A": M, "E": A, "B": B, "C": C})
    assert_norm(jd.load(path, dt=0, names={"A": "E", "E": "A"}), NORM_WITH_MASS)
    path = FORMS["npz"](tmp_path, {"A": A, "E": M, "v": np.ones(3)})
    assert_norm(jd.load(path, dt=0, names={"B": "v", "C": "v", "E": None}), PLAIN_NORM)


@pytest.mark.parametrize(
    ("pattern", "handles"),
    [
        ("rail_c60{}.mtx", ["rail_c60A.mtx", "rail_c60C.mtx", "rail_c60", ""]),
        ("{}matrix.csv", ["Amatrix.csv", "Ematrix.csv", "matrix", ""]),
        ("beam_{}_fine.mtx", ["beam_B_fine.mtx", "beam_fine", "beam", ""]),
        ("dataA_{}.csv", ["dataA_A.csv", "dataA", ""]),
    ],
)
def test_the_letter_may_stand_anywhere(tmp_path, pattern, handles):
    write_set(pattern)(tmp_path, MODEL | {"E": M})
    (tmp_path / "README").write_text("A model, in 4 files.")
    for handle in handles:
        assert_norm(jd.load(tmp_path / handle, dt=0), NORM_WITH_MASS)


@pytest.mark.parametrize("name", ["small.mat", "d.mat", "m.npz"])
def test_a_result_saved_beside_a_set_is_no_part_of_it(tmp_path, name):
    write_set("{}.csv")(tmp_path, MODEL)
    for _ in range(2):
        assert_norm(jd.load(tmp_path, dt=0), PLAIN_NORM)
        jd.save(tmp_path / name, jd.StateSpace(A, B, C, 5, dt=0))


def test_sets_in_one_folder_stay_apart(tmp_path):
    write_set("{}1.csv")(tmp_path, MODEL)
    write_set("{}2.csv")(tmp_path, MODEL | {"E": M})
    with pytest.raises(jd.InputError, match=r"several models \(A1.csv, A2.csv\)"):
        jd.load(tmp_path, dt=0)
    assert_norm(jd.load(tmp_path / "A1.csv", dt=0), PLAIN_NORM)
    assert_norm(jd.load(tmp_path / "B2.csv", dt=0), NORM_WITH_MASS)


@in_matlab
@pytest.mark.parametrize(
    "variables",
    [
        {"Problem": {"A": A, "name": "rod", "aux": {"E": M, "B": B, "C": C}}},
        {"Problem": {"A": A, "b": 2 * B, "aux": {"E": M, "B": B, "C": C}}},
        {"dynamics": {"A": A, "E": M}, "B": B, "C": C},
        {"A": A, "E": M, "ports": {"B": B, "C": C}, "steel": {"E": 2e11, "D": 0.3}},
        {"a": 1.0, "b": 2.0, "c": 3.0, "plant": MODEL | {"E": M}},
        {"m": 1.0, "k": 2.0, "b": 3.0, "c": 4.0, "plant": MODEL | {"E": M}},
        MODEL | {"E": M, "a": np.arange(6000.0), "d": np.arange(9.0), "ts": np.arange(9.0)},
    ],
)
def test_matrices_at_several_depths_and_among_others(tmp_path, write, variables):
    assert_norm(jd.load(write(tmp_path, variables), dt=0), NORM_WITH_MASS)


def test_a_guess_is_reported_and_a_tie_is_refused(tmp_path):
    path = MATLAB["v7"](tmp_path, MODEL | {"d": 0.3})
    with pytest.warns(jd.Notice, match="d in .* is taken as D") as caught:
        assert jd.load(path, dt=0).D == 0.3
    assert jd.load(path, dt=0, names=advised_names(caught[0].message)).D == 0
    path = MATLAB["v7"](tmp_path, {"A": A, "B": B, "one": {"C": C}, "two": {"C": 2 * C}})
    with pytest.raises(jd.InputError, match=r"one.C, two.C, any of which") as caught:
        jd.load(path, dt=0)
    assert_norm(jd.load(path, dt=0, names=advised_names(caught.value)), PLAIN_NORM)


@in_matlab
def test_struct_arrays(tmp_path, write):
    runs = np.empty((2, 2), [(name, object) for name in "ABC"])
    for index in np.ndindex(2, 2):
        runs[index] = A, (1 + index[0] + 2 * index[1]) * B, C
    path = tmp_path / "m.mat"
    if write is MATLAB["v7"]:
        write_v7(path, {"runs": runs})
    else:
        hdf5storage.savemat(str(path), {"runs": runs}, store_python_metadata=False)
    with pytest.raises(jd.InputError, match=r"runs\(1\), runs\(2\).*--variable"):
        jd.load(path, dt=0)
    assert jd.load(path, dt=0, variable="runs(2)").B.tolist() == (2 * B).tolist()


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_ss_objects(tmp_path, version):
    path, data = tmp_path / "m.mat", {"a": A, "b": B, "c": C}
    write_ss(path, version, plant=data | {"e": M})
    assert_norm(jd.load(path), NORM_WITH_MASS)
    write_ss(path, version, one=data, box={"two": data | {"Ts": np.array([[0.5]]), "d": B[:1]}})
    with pytest.raises(jd.InputError, match="--variable"):
        jd.load(path)
    system = jd.load(path, variable="box.two")
    assert (system.A.tolist(), system.D.tolist(), system.dt) == (A.tolist(), [[1]], 0.5)
    for kind, length in (("Input", 0.1), ("Output", 2.0), ("Internal", 0.0)):
        write_ss(path, version, plant=data | {"Delay": {kind: np.array([[length]])}})
        with pytest.raises(jd.InputError, match="delays are not supported"):
            jd.load(path)


def test_the_extra_is_named_when_it_is_missing(tmp_path, monkeypatch):
    write_ss(tmp_path / "m.mat", "v7", plant={"a": A, "b": B, "c": C})
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(jd.InputError, match=r"\.\[matlab\].*ssdata\(plant\)"):
        jd.load(tmp_path / "m.mat")


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("form", "place"),
    [("v7", "A"), ("v7", "plant.A"), ("v7", "D"), ("v7.3", "plant.E"), ("npz", "D"), ("npz", "E")],
)
def test_a_huge_matrix_is_refused_unread(tmp_path, form, place):
    variables = MODEL | {place[-1]: np.zeros((5001, 5001), np.uint8)}
    path = FORMS[form](tmp_path, {"plant": variables} if "." in place else variables)

    def refuse():
        with pytest.raises(jd.InputError, match=rf"{place[-1]} in .*5,?001"):
            jd.load(path, dt=0)

    assert peak_memory(refuse) < 8e6


@in_matlab
def test_other_variables_are_never_read(tmp_path, write):
    long = np.zeros(3_000_000)
    path = write(tmp_path, {"plant": MODEL | {"a": long}, "a": long})
    jd.load(path, dt=0)
    assert peak_memory(lambda: jd.load(path, dt=0)) < 8e6


def test_lack_of_memory_is_called_that(tmp_path, monkeypatch, cli):
    def exhausted(*_, **__):
        raise MemoryError

    path = MATLAB["v7"](tmp_path, MODEL)
    monkeypatch.setattr(scipy.io, "loadmat", exhausted)
    run = cli("info", path)
    assert (run.status, "out of memory" in run.err, "corrupt" in run.err) == (1, True, False)


def test_a_flipped_bit_in_a_struct_is_caught(tmp_path):
    noise = np.random.default_rng(0).standard_normal((3, 9000))
    path = MATLAB["v7"](tmp_path, {"plant": MODEL | {"B": noise}})
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(jd.InputError, match="corrupt"):
        jd.load(path, dt=0)


@in_every_form
def test_reading_leaves_the_warning_filters_alone(tmp_path, write, monkeypatch):
    path = write(tmp_path, MODEL)
    jd.load(path, dt=0)
    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.setattr(warnings, name, None)
        for part in open_model(path).parts.values():
            part.read()


DAMPING, STIFFNESS = np.diag([1.0, 2, 1]) + 0.1, np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])


@in_every_form
@pytest.mark.parametrize(
    ("variables", "position", "velocity"),
    [
        ({"D": DAMPING, "C": C}, 1, 0),
        ({"E": DAMPING, "C": C, "D": np.array([[0.0]])}, 1, 0),
        ({"D": DAMPING, "Cp": C, "Cv": 2 * C}, 1, 2),
        ({"C": DAMPING, "Cv": C}, 0, 1),
    ],
)
def test_second_order_files(tmp_path, write, variables, position, velocity):
    system = jd.load(write(tmp_path, {"M": M, "K": STIFFNESS, "B": B} | variables))
    found, s = matrices(system), 0.7j
    response = found[2] @ np.linalg.solve(s * np.eye(6) - found[0], found[1]) + found[3]
    motion = np.linalg.solve(s**2 * M + s * DAMPING + STIFFNESS, B)
    np.testing.assert_allclose(response, (position + s * velocity) * C @ motion, rtol=1e-12)
    assert system.dt == 0


def test_a_square_c_could_be_the_damping(tmp_path):
    path = FORMS["npz"](tmp_path, {"M": M, "K": STIFFNESS, "B": B, "C": DAMPING})
    with pytest.raises(jd.InputError, match="which matrix is the damping") as caught:
        jd.load(path)
    system = jd.load(path, names=advised_names(caught.value), states_as_outputs=True)
    np.testing.assert_allclose(system.A[3:, 3:], -np.linalg.solve(M, DAMPING))


@needs_data
def test_public_sparse_and_second_order_files():
    assert_norm(jd.load(DATA / "second_order" / "lf10.mat"), 0.01458850127)
    rail = jd.load(DATA / "large" / "rail_20209_c60A.mtx", dt=0)
    assert isinstance(rail, SparseSystem)
    for name in "ABCE":
        expected = scipy.io.mmread(DATA / "large" / f"rail_20209_c60{name}.mtx")
        assert (getattr(rail, name) != expected).nnz == 0
    assert open_model(DATA / "iss.mat").is_sparse
    assert isinstance(jd.load(DATA / "iss.mat", dt=0, sparse=True), SparseSystem)


def test_a_forgotten_feedthrough_is_pointed_out(tmp_path):
    np.savez(tmp_path / "f.npz", Af=0.8, Bf=1, Cf=3, Df=12, dt=1)
    names = {"A": "Af", "B": "Bf", "C": "Cf"}
    with pytest.warns(jd.Notice, match="A=Af,B=Bf,C=Cf,D=Df"):
        jd.load(tmp_path / "f.npz", names=names)
    assert jd.h2_norm(jd.load(tmp_path / "f.npz", names=names | {"D": "Df"})) == pytest.approx(13)
    assert jd.h2_norm(jd.load(tmp_path / "f.npz", names=names | {"D": None})) == pytest.approx(5)


def test_a_matrix_may_be_named_by_its_file(tmp_path):
    for name, value in {"F": 0.8, "G": 1, "H": 3}.items():
        (tmp_path / f"{name}.csv").write_text(f"{value}\n")
    system = jd.load(tmp_path, dt=1, names={"A": "F.csv", "B": "G.csv", "C": "H"})
    assert jd.h2_norm(system) == pytest.approx(5)
