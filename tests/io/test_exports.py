"""Matrices as finite-element programs export them, and the damping that goes with them."""

import gzip
import itertools
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse

import jdromor as jd

K = np.array([[2.5, -1, 0], [-1, 2, -1.25], [0, -1.25, 1.5]])
M = np.array([[2.0, 0.5, 0], [0.5, 4, 0], [0, 0, 1]])
B, C = np.array([[0.0], [0], [1]]), np.array([[1.0, 2, 0]])
STRUCTURE = {"M": M, "K": K, "B": B, "C": C}

FORMATS = {
    "ANSYS": ("(I14)", 1, "{:14}", "(d25.15)", 1, lambda x: f"{x:25.15E}".replace("E", "D")),
    "scaled": ("(16I5)", 16, "{:5}", "(1P,4E20.12)", 4, "{:20.12E}".format),
    "touching": ("(3I1)", 3, "{:1}", "(1P2E11.4)", 2, "{:+.4E}".format),
    "no letter": ("(3I2)", 3, "{:2}", "(2E12.4)", 2, lambda x: f"{x:8.4f}-000"),
    "scaled, no exponent": ("(3I2)", 3, "{:2}", "(1P,3F8.2)", 3, lambda x: f"{10 * x:8.2f}"),
}


def harwell_boeing(matrix, kind="RSA", formats="ANSYS", load=True):
    whole_format, whole_count, whole, real_format, real_count, real = FORMATS[formats]
    X = scipy.sparse.csc_array(np.tril(matrix) if kind == "RSA" else matrix)

    def lines(values, write, count):
        return ["".join(map(write, values[k : k + count])) for k in range(0, len(values), count)]

    parts = [lines(one + 1, whole.format, whole_count) for one in (X.indptr, X.indices)]
    parts += [lines(one, real, real_count) for one in (X.data, [7.0] * len(matrix) * load)]
    header = [
        "Stiffness matrix of 3 unknowns",
        "".join(f"{count:14}" for count in (sum(map(len, parts)), *map(len, parts))),
        f"{kind:14}" + "".join(f"{count:14}" for count in (*X.shape, X.nnz, 0)),
        f"{whole_format:16}{whole_format:16}{real_format:20}{real_format * load:20}",
        *[f"{'F':14}{1:14}{len(matrix):14}"] * load,
    ]
    return "\n".join(itertools.chain(header, *parts)) + "\n"


def entries(matrix, line="{} {}  {:.13e}\n"):
    return "".join(line.format(i + 1, j + 1, matrix[i, j]) for i, j in np.argwhere(matrix))


def load_text(path, text):
    path.write_text(text)
    found = jd.load_matrix(path)
    assert (type(found), found.dtype) == (scipy.sparse.csc_array, float)
    return found.toarray()


def assert_response(system, damping, mass=M, Cp=C, Ca=0 * C):
    for s in (0.7j, 2j):
        found = system.C @ np.linalg.solve(s * np.eye(system.order) - system.A, system.B) + system.D
        motion = np.linalg.solve(s**2 * mass + s * damping + K, B)
        np.testing.assert_allclose(found, (Cp + s**2 * Ca) @ motion, rtol=1e-9)


@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("formats", FORMATS)
@pytest.mark.parametrize(("kind", "matrix"), [("RSA", K), ("RUA", np.triu(K)), ("RRA", K[:, :2])])
def test_harwell_boeing(tmp_path, kind, matrix, formats, load):
    text = harwell_boeing(matrix, kind, formats, load)
    np.testing.assert_array_equal(load_text(tmp_path / "K.txt", text), matrix)


def test_harwell_boeing_as_scipy_writes_it(tmp_path):
    X = scipy.sparse.random(250, 250, 0.5, "csc", random_state=0) * -1e-120
    scipy.io.hb_write(tmp_path / "X.hb", X)
    assert (jd.load_matrix(tmp_path / "X.hb") != X).nnz == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RSA", "CSA", "type CSA.*real, assembled"),
        ("RSA", "RSE", "type RSE"),
        ("-1.250000000000000D+00", "*" * 22, r"'\*+' in row 18 is not a number"),
        ("\n             6\n", "\n             5\n", "pointers"),
        ("\n             3\n    ", "\n             9\n    ", "pointers|row index"),
        ("    2.000000000000000D+00\n", "", "header calls for"),
    ],
)
def test_faults_in_harwell_boeing(tmp_path, old, new, message):
    with pytest.raises(jd.InputError, match=message):
        load_text(tmp_path / "K.hb", harwell_boeing(K).replace(old, new))


@pytest.mark.parametrize("line", ["{} {}  {:.13e}\n", "{},{}, {}\r\n"])
def test_lists_of_entries(tmp_path, line):
    for name, matrix in (("job.sti", np.triu(K)), ("job_STIF1.mtx", K)):
        np.testing.assert_array_equal(load_text(tmp_path / name, entries(matrix, line)), K)
    with pytest.warns(jd.Notice, match="one triangle only, so it is mirrored"):
        assert np.array_equal(load_text(tmp_path / "K.mtx", entries(np.tril(K), line)), K)
    triangle = entries(np.tril(K), line) + line.format(1, 2, 0.0)  # the notice's remedy
    np.testing.assert_array_equal(load_text(tmp_path / "K.mtx", triangle), np.tril(K))
    with pytest.warns(jd.Notice, match="taken as a list"):
        assert np.array_equal(load_text(tmp_path / "K.txt", entries(K, line)), K)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,1, 1,1,  2.5e+00\n2,1, 1,1, -1.0e+00\n", "FORMAT=COORDINATE"),
        ("**\n*USER ELEMENT, NODES=2, LINEAR\n1, 2\n", "FORMAT=COORDINATE"),
        ("1 1 2.5\n0 1 1.0\n", "row 2, column 1: the index 0"),
        ("1 1 2.5\n2 2\n", "row 2 has 2 cells"),
        ("1 1 2,5\n", "row 1 has 4 cells"),
        ("% sizes\n2 2 1\n2 2 5.5\n", "lacks the %%MatrixMarket"),
        ("3 3 1\n2 2 5.5\n", "lacks the %%MatrixMarket"),
    ],
)
def test_faults_in_lists(tmp_path, text, message):
    with pytest.raises(jd.InputError, match=message):
        load_text(tmp_path / "job_STIF1.mtx", text)


def test_one_matrix_from_the_other_formats(tmp_path):
    tall = np.arange(12_000).reshape(-1, 2)  # more rows than a dense model may have states
    np.savetxt(tmp_path / "B.csv", tall, "%d", ";")
    np.save(tmp_path / "B.npy", tall)
    scipy.io.savemat(tmp_path / "m.mat", {"B": tall, "K": scipy.sparse.csc_array(tall)})
    (tmp_path / "B.csv.gz").write_bytes(gzip.compress((tmp_path / "B.csv").read_bytes()))
    for name, sheet in (("B.csv", None), ("B.csv.gz", None), ("B.npy", None), ("m.mat", "B")):
        found = jd.load_matrix(tmp_path / name, sheet=sheet)
        np.testing.assert_array_equal(found, tall.astype(float), strict=True)
    assert jd.load_matrix(tmp_path / "m.mat", sheet="K").dtype == float
    with pytest.raises(jd.InputError, match=r"holds B, K.*sheet="):
        jd.load_matrix(tmp_path / "m.mat")


@pytest.mark.parametrize("prefix", ["", "job_"])
@pytest.mark.parametrize(
    ("names", "write"),
    [
        (("job.sti", "job.mas"), lambda X: entries(np.triu(X))),
        (("job_STIF2.mtx", "job_MASS2.mtx"), entries),
        (("job_stiff.matrix", "job_mass.matrix"), harwell_boeing),
        (("job_K.hb", "job_M.txt"), harwell_boeing),
    ],
)
def test_exports_load_as_a_set(tmp_path, names, write, prefix):
    for name, matrix in zip(names, (K, M), strict=True):
        (tmp_path / name).write_text(write(matrix))
    (tmp_path / "job.dof").write_text("1.1\n1.2\n1.3\n")
    with pytest.raises(jd.InputError, match="no B matrix"):
        jd.load(tmp_path)
    np.savetxt(tmp_path / f"{prefix}B.csv", B)
    np.savetxt(tmp_path / f"{prefix}C.csv", C)
    for handle in ("", "job", *names):
        assert_response(jd.load(tmp_path / handle, rayleigh=(0.5, 0.25)), 0.5 * M + 0.25 * K)


def test_any_file_may_be_named_as_a_member(tmp_path):
    for name, matrix in {"job_K": K, "job_M": M, "job_B": B, "sensors": C}.items():
        np.savetxt(tmp_path / f"{name}.csv", matrix)
    assert_response(jd.load(tmp_path / "job", names={"C": "sensors.csv"}), 0 * M)


def test_a_list_may_omit_its_last_rows(tmp_path):
    lumped, dashpot = np.diag([2.0, 4, 1]), np.diag([3.0, 0, 0])
    for name, matrix in {"STIF1": K, "MASS1": lumped, "DMPV1": dashpot, "B": B, "C": C}.items():
        (tmp_path / f"job_{name}.mtx").write_text(entries(matrix))
    with pytest.warns(jd.Notice, match="DMPV1.mtx has no entry after row 1"):
        assert_response(jd.load(tmp_path), dashpot, lumped)


@pytest.mark.parametrize("name", ["m.npz", "K.mtx"])
def test_one_triangle_gets_one_notice(tmp_path, name):
    halved = STRUCTURE | {"K": np.triu(K)}
    if name == "m.npz":
        np.savez(tmp_path / name, **halved)
    for role, matrix in halved.items() if name == "K.mtx" else ():
        (tmp_path / f"{role}.mtx").write_text(entries(matrix))
    with warnings.catch_warnings(record=True, action="always") as caught:
        jd.load(tmp_path / name)
    assert ["symmetric matrix" in str(one.message) for one in caught] == [True]


def modal_damping(ratio):
    squares, modes = scipy.linalg.eigh(K, M)
    return M @ modes @ np.diag(2 * ratio * np.sqrt(squares)) @ modes.T @ M


@pytest.mark.parametrize(
    ("variables", "options", "damping", "notice"),
    [
        ({"alpha": 0.5, "beta": 0.25}, {}, 0.5 * M + 0.25 * K, r"in the damping αM \+ βK"),
        ({"beta": 0.25}, {}, 0.25 * K, "beta in .* is taken as β"),
        ({"a0": 0.5}, {"names": {"alpha": "a0"}}, 0.5 * M, None),
        ({"alpha": 0.5}, {"names": {"alpha": None}}, 0 * M, None),
        ({"alpha": 0.5, "D": K}, {}, K, "also holds alpha, which the model does not use"),
        ({"alpha": 0.5}, {"rayleigh": (0, 1)}, K, "also holds alpha"),
        ({"D": M}, {"rayleigh": (0, 1)}, M + K, "is added to the damping matrix"),
        ({"damping_ratio": 0.02}, {}, modal_damping(0.02), None),
        ({"zeta": 0.02}, {}, modal_damping(0.02), "zeta in .* is taken as damping_ratio"),
        ({"zeta": [0.01, 0.02]}, {}, 0 * M, "also holds zeta"),
        ({}, {"damping_ratio": 0.05}, modal_damping(0.05), None),
    ],
)
def test_damping_as_people_give_it(tmp_path, variables, options, damping, notice):
    scipy.io.savemat(tmp_path / "m.mat", STRUCTURE | variables)
    with pytest.warns(jd.Notice, match=notice) if notice else warnings.catch_warnings():
        assert_response(jd.load(tmp_path / "m.mat", **options), damping)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        (STRUCTURE, {"rayleigh": (1, -1)}, "rayleigh is .*at least 0"),
        (STRUCTURE, {"rayleigh": 1}, "give alpha and beta"),
        (STRUCTURE, {"damping_ratio": np.nan}, "finite"),
        (STRUCTURE, {"rayleigh": (1, 1), "damping_ratio": 0.1}, "given twice"),
        (STRUCTURE | {"damping": K}, {"damping_ratio": 0.1}, "--names damping="),
        ({"A": -K, "B": B, "C": C}, {"damping_ratio": 0.1}, "no mass and stiffness"),
    ],
)
def test_bad_damping(tmp_path, variables, options, message):
    np.savez(tmp_path / "m.npz", **variables)
    with pytest.raises(jd.InputError, match=message):
        jd.load(tmp_path / "m.npz", **options)


def test_accelerations_as_outputs(tmp_path):
    np.savez(tmp_path / "m.npz", M=M, C=0.1 * K, K=K, B=B, Ca=B.T)
    assert_response(jd.load(tmp_path / "m.npz"), 0.1 * K, Cp=0 * C, Ca=B.T)
    np.savez(tmp_path / "both.npz", **STRUCTURE, D=0.1 * K, Ca=B.T)
    assert_response(jd.load(tmp_path / "both.npz"), 0.1 * K, Ca=B.T)


@pytest.mark.skipif(shutil.which("ccx") is None, reason="needs CalculiX")
def test_calculix_agrees_on_the_frequencies_of_its_export(tmp_path):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    deck = ["*NODE"]
    deck += [
        f"{4 * k + i},{x},{y / 2},{k}" for k in range(7) for i, (x, y) in enumerate(corners, 1)
    ]
    deck += ["*ELEMENT,TYPE=C3D8,ELSET=ALL"]
    deck += [",".join(map(str, [k + 1, *range(4 * k + 1, 4 * k + 9)])) for k in range(6)]
    deck += ["*BOUNDARY", *(f"{node},1,3" for node in range(1, 5)), "*MATERIAL,NAME=STEEL"]
    deck += [
        "*ELASTIC",
        "2.1e11,0.3",
        "*DENSITY",
        "7850",
        "*SOLID SECTION,ELSET=ALL,MATERIAL=STEEL",
    ]
    for job, solver in (("modes", ""), ("job", ",SOLVER=MATRIXSTORAGE")):
        step = ["*STEP", f"*FREQUENCY{solver}", "3", "*END STEP\n"]
        (tmp_path / f"{job}.inp").write_text("\n".join(deck + step))
        subprocess.run(["ccx", job], cwd=tmp_path, capture_output=True, timeout=60)
    expected = np.loadtxt(tmp_path / "modes.dat", skiprows=7, max_rows=3)[:, 2]
    for name in "BC":
        np.save(tmp_path / f"{name}.npy", np.ones(72))
    poles = np.linalg.eigvals(jd.load(tmp_path / "job.sti").A)
    np.testing.assert_allclose(np.sort(poles.imag[poles.imag > 0])[:3], expected, rtol=1e-6)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_matrices_that_scipy_saved_load_alone_and_as_a_set(tmp_path, layout):
    for name, matrix in STRUCTURE.items():
        path = tmp_path / f"{name}.npz"
        scipy.sparse.save_npz(path, scipy.sparse.coo_array(matrix).asformat(layout))
        np.testing.assert_array_equal(jd.load_matrix(path).toarray(), matrix)
    system = jd.load(tmp_path / "K.npz", rayleigh=(0.1, 0))
    np.testing.assert_allclose(system.A[3:, :3], -np.linalg.solve(M, K), atol=1e-15)


def test_a_saved_sparse_matrix_with_a_wrong_index_is_refused(tmp_path):
    np.savez(tmp_path / "K.npz", format="csr", shape=[1, 1], data=[1.0], indices=[9], indptr=[0, 1])
    with pytest.raises(jd.InputError, match=r"K\.npz.*indices"):
        jd.load_matrix(tmp_path / "K.npz")
