import numpy as np
import pytest
import scipy.io
import scipy.sparse

import jdromor as jd
from jdromor._io.formats.matrix_market import list_matrix


def read(tmp_path, header, body):
    (tmp_path / "A.mtx").write_text(f"%%MatrixMarket matrix {header}\n" + body.replace("|", "\n"))
    return scipy.sparse.coo_array(list_matrix(tmp_path / "A.mtx").read()).toarray()


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("kind", [int, float])
def test_what_scipy_writes_is_read(tmp_path, layout, symmetry, kind):
    X = (9 * np.random.default_rng(0).standard_normal((5, 5))).astype(kind)
    options = {"general": X[:3], "symmetric": X + X.T, "skew-symmetric": X - X.T}
    X = options.get(symmetry, X + X.T + 1j * (X - X.T))
    scipy.io.mmwrite(tmp_path / "A.mtx", layout(X), symmetry=symmetry)
    found = list_matrix(tmp_path / "A.mtx").read()
    assert scipy.sparse.issparse(found) == (layout is not np.array)
    np.testing.assert_array_equal(scipy.sparse.coo_array(found).toarray(), X)


@pytest.mark.parametrize(
    ("header", "body", "message"),
    [
        ("coordinate real symmetric", "2 2 2|2 1 1|1 2 1", r"both \(2, 1\) and its mirror"),
        ("coordinate real skew-symmetric", "2 2 2|2 1 1|1 2 -1", "mirror"),
        ("coordinate real skew-symmetric", "2 2 1|1 1 1", "has a diagonal"),
        ("coordinate real symmetric", "2 3 1|1 1 1", "Declare it general"),
        ("coordinate real general", "2 2 2|1 1 1", "has 1 entries, but .* 2"),
        ("coordinate real general", "2 2 1|1 1 1|2 2 1", "has 2 entries, but .* 1"),
        ("coordinate real general", "2 2 1|1 1 1 5", "row 3 has 4 cells"),
        ("coordinate real general", "2 2 2|1 1 1|2 2", "row 4 has 2 cells"),
        ("coordinate real general", "2 2 1|1 1.5 1", "row 3, column 2: '1.5'"),
        ("coordinate real general", "2 2 1|0 1 1", "index 0 is not from 1 to 2"),
        ("coordinate real general", "2 2 1|1 3 1", "index 3 is not from 1 to 2"),
        ("coordinate real general", "2 2 1|1 1 nan", "'nan'"),
        ("coordinate real general", "2 2|1 1 1", "rows, columns and entries"),
        ("coordinate integer general", "2 2 1|1 1 2.5", "'2.5'"),
        ("coordinate real sideways", "2 2 1|1 1 1", "not a known header"),
        ("array real general", "2 2|1 2|3 4", "row 3 has 2 cells"),
        ("array real general", "2 2|1|2|3", "has 3 entries"),
        ("array real symmetric", "2 2|1|2|2|3", "has 4 entries, but .* 3"),
        ("array real general", "2 2 4|1|2|3|4", "rows and columns"),
    ],
)
def test_faults_are_refused(tmp_path, header, body, message):
    with pytest.raises(jd.InputError, match=message):
        read(tmp_path, header, body)


def test_liberties_that_leave_no_doubt(tmp_path):
    found = read(tmp_path, "Coordinate Real Symmetric", "% by hand||2 2 2|1 2 +1D1|% next||2 2 3|")
    assert found.tolist() == [[0, 10], [10, 3]]
    assert not read(tmp_path, "coordinate real general", "2 2 0").any()


def test_assumptions_are_reported(tmp_path):
    with pytest.warns(jd.Notice, match="they add up"):
        assert read(tmp_path, "coordinate real general", "1 1 2|1 1 1|1 1 2") == 3
    with pytest.warns(jd.Notice, match="taken as 1"):
        assert read(tmp_path, "coordinate pattern general", "1 2 1|1 2").tolist() == [[0, 1]]
