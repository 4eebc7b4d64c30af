"""Files that Octave itself writes and reads."""

import re

import numpy as np
import pytest
import scipy.sparse
from matlab_files import run_octave
from reference import matrices
from support import ROOT

import jdromor as jd
from jdromor._io.formats import binary
from jdromor._io.load_matrix import read_covariance

WRITE = r"""
A = [-1 2; 0 -3]; B = [1; 2]; C = sparse([1 4]); E = diag([2 4]); Ts = 0; note = "# name: A\nx";
f = @(x) x + B; c = {1, 'a', {A(1, :)}};
save model.mat note f c A B C E Ts; save model.txt A B C E Ts; save -z model.gz A B C E Ts
save -v7 v7.mat note A B C E Ts; save -v6 v6.mat note A B C E Ts; save -v4 v4.mat A B C E Ts
save -binary binary.mat A B C
mkdir set; for name = {'A', 'B', 'C', 'E', 'Ts'}; save(['set/' name{1} '.txt'], name{1}); end
sys = dss(A, B, full(C), 0, full(E), 'inname', {'force'}); held = ss(A, B, full(C), 5, 0.1);
g = tf([1 4], [1 3 2]); box.label = 'abc'; box.flag = true; box.held = held;
save -v7 ss.mat sys g; save ss_text.mat sys; save -v7 held.mat box; save -v7 tf.mat g
save -v6 ss6.mat sys; save -v6 among.mat g sys note; save -z -binary zipped.mat A B C
S = sparse([1 0 0; 0 0 5]); I = 2 * eye(2, 3); r = 0:0.1:0.3; P = eye(3)(:, [2 3 1]); Z = [1+i 2];
b = [true false]; k = int8([1 2 3; 4 5 6]); h = single([1.5 2]); n = reshape(1:8, 2, 1, 4);
s(2).x = 3; s(1).x = [4 5]; t.inner.y = 7; global G; G = 2; Pt = P';
save kinds.txt S I r P Pt Z b k h n s t G
P = full(P); Pt = full(Pt); I = full(I); save -v7 kinds.mat S I r P Pt Z b k h n s t G
save log.txt n note; save Q.txt E
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run_octave(WRITE, path := tmp_path_factory.mktemp("octave"))
    return path


@pytest.mark.parametrize(
    "name",
    [
        "model.mat",
        "model.txt",
        "model.gz",
        "v7.mat",
        "v6.mat",
        "v4.mat",
        "set",
        "set/C.txt",
        "ss.mat",
        "ss_text.mat",
        "ss6.mat",
        "among.mat",
    ],
)
def test_models(folder, name):
    system = jd.load(folder / name)
    expected = [[[-0.5, 1], [0, -0.75]], [[0.5], [0.5]], [[1, 4]], [[0]]]
    assert ([one.tolist() for one in matrices(system)], system.dt) == (expected, 0)


def test_a_discrete_object_in_a_struct(folder):
    system = jd.load(folder / "held.mat")
    assert (system.A.tolist(), system.D.tolist(), system.dt) == ([[-1, 2], [0, -3]], [[5]], 0.1)


def test_every_type_of_text_is_read_as_in_a_binary_file(folder):
    def contents(name):
        found = {k: v.read() for k, v in binary.list_variables(folder / name).items()}
        return {k: (v.toarray() if scipy.sparse.issparse(v) else v) for k, v in found.items()}

    found, expected = contents("kinds.txt"), contents("kinds.mat")
    assert found.keys() == expected.keys()
    for name in found:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-15, err_msg=name)
        assert found[name].shape == expected[name].shape


def test_logs_and_covariances(folder):
    assert jd.load_samples(folder / "log.txt", [1]).tolist() == [[2], [4], [6], [8]]
    assert read_covariance(str(folder / "Q.txt")).tolist() == [[2, 0], [0, 4]]


def test_the_remedies_work(folder):
    for name in ("binary.mat", "zipped.mat"):
        with pytest.raises(jd.InputError, match="save -v7"):
            jd.load(folder / name)
    with pytest.raises(jd.InputError, match="cannot be replaced"):
        jd.load(folder / "ss.mat", names={"D": None})
    with pytest.raises(jd.InputError, match="class tf") as caught:
        jd.load(folder / "tf.mat")
    (folder / "export").mkdir()
    line = re.search(r"\[A,B.*", str(caught.value))[0]
    run_octave(f"g = tf([1 4], [1 3 2]); {line}", folder / "export")
    assert jd.h2_norm(jd.load(folder / "export" / "model.mat")) ** 2 == pytest.approx(1.5)


def test_octave_reads_a_result_as_the_manual_says(tmp_path, paper):
    result = jd.reduce(paper[0], jd.WassersteinBall(np.eye(2), 1, mean=[1, 2]), 2)
    jd.save(tmp_path / "small.mat", result)
    code = re.search("in MATLAB: (.*)", (ROOT / "docs/getting-started.md").read_text("utf-8"))[1]
    out = run_octave(code + "; printf('%.17g ', norm(sys), sys.tsam, mean(r.mean))", tmp_path)
    np.testing.assert_allclose(np.array(out.split(), float), [jd.h2_norm(result.model), 1, 1.5])


SPARSE = "# name: C\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 3\n1 1 1\n2 3 5\n"


def test_headers_are_not_comments(tmp_path):
    np.savetxt(tmp_path / "A.txt", -np.eye(3))
    np.savetxt(tmp_path / "B.txt", np.ones(3))
    (tmp_path / "C.txt").write_text(SPARSE)
    assert jd.load(tmp_path, dt=0).C.tolist() == [[1, 0, 0], [0, 0, 5]]
    (tmp_path / "C.txt").write_text(SPARSE.removesuffix("2 3 5\n"))
    with pytest.raises(jd.InputError, match="its header calls for 6"):
        jd.load(tmp_path, dt=0)
    (tmp_path / "C.txt").write_text(SPARSE.replace("C", "X") + SPARSE.replace("C", "Y"))
    with pytest.raises(jd.InputError, match="holds X, Y"):
        jd.load(tmp_path, dt=0)


def test_comments_are_not_headers(tmp_path):
    (tmp_path / "log.txt").write_text("# name: rig 4\n# type: vibration\n1.5 2\n3 -4\n")
    assert jd.load_samples(tmp_path / "log.txt").tolist() == [[1.5, 2], [3, -4]]
