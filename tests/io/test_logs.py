"""Logs and covariance files as people save them, and the ball that comes from a log."""

import warnings

import numpy as np
import pytest
import scipy.io
import scipy.signal
from reference import gelbrich

import jdromor as jd
from jdromor._io.load_matrix import read_covariance

VALUES = np.round(np.random.default_rng(0).standard_normal((12, 2)) * [1, 30], 4)
COVARIANCE = np.array([[2.5, -0.25], [-0.25, 1250.5]])


def rows(values, delimiter=",", point=".", prefix=None):
    lines = [delimiter.join(str(x).replace(".", point) for x in row) for row in values]
    return [(prefix.format(i) if prefix else "") + line for i, line in enumerate(lines)]


FORMS = {
    "plain": lambda v: rows(v),
    "header": lambda v: ["force,torque", *rows(v)],
    "title": lambda v: ["Test rig, run 7 of 2024", "", "force,torque", "-,N m", *rows(v)],
    "metadata": lambda v: ["rate,100", "force,torque", *rows(v)],
    "comments": lambda v: ["# force torque", *rows(v, " "), "# end"],
    "semicolons": lambda v: ["Kraft;Größe", *rows(v, ";", ",")],
    "declared": lambda v: ["sep=;", *rows(v, ";")],
    "tabs": lambda v: ["force x\ttorque y", *rows(v, "\t", ",")],
    "spaces": lambda v: rows(v, "   ", prefix="  "),
    "spaces, decimal commas": lambda v: rows(v, " ", ","),
    "quoted": lambda v: [f'"{line}"' for line in rows(v, '","', ",")],
    "empty rows": lambda v: [text for line in rows(v) for text in (line, "", ",")],
    "trailing delimiter": lambda v: [line + "," for line in rows(v, ", ")],
    "unicode minus": lambda v: [line.replace("-", "\u2212") for line in rows(v)],
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_like_clean_ones(tmp_path, form, encoding):
    path = tmp_path / "data.csv"
    path.write_bytes("\r\n".join(FORMS[form](VALUES)).encode(encoding))
    np.testing.assert_array_equal(jd.load_samples(path), VALUES)
    path.write_bytes("\n".join(FORMS[form](COVARIANCE)).encode(encoding))
    np.testing.assert_array_equal(read_covariance(str(path)), COVARIANCE)


@pytest.mark.parametrize(
    "lines",
    [
        ["Time (s),a,b", *rows(VALUES, prefix="{}.5,")],
        rows(VALUES, prefix="{},"),
        rows(VALUES, prefix="2024-03-01 10:00:{:02},"),
        ["Datum;a;b", *rows(VALUES, ";", ",", prefix="01.03.2024 10:{:02};")],
        [",0,1", *rows(VALUES, prefix="{},")],
    ],
)
def test_a_time_column_is_left_out(tmp_path, lines):
    (tmp_path / "log.csv").write_text("\n".join(lines))
    with pytest.warns(jd.Notice, match="column 1.* is taken as time"):
        np.testing.assert_array_equal(jd.load_samples(tmp_path / "log.csv"), VALUES)


def test_an_empty_last_column_is_reported(tmp_path):
    (tmp_path / "log.csv").write_text("a,b\n1.5,\n-2,\n")
    with pytest.warns(jd.Notice, match=r"column 2 \('b'\) is empty"):
        assert jd.load_samples(tmp_path / "log.csv").tolist() == [[1.5], [-2]]


@pytest.mark.parametrize("stray", ["channels", "totals"])
def test_a_row_that_is_no_sample_is_reported(tmp_path, stray):
    log = np.random.default_rng(0).standard_normal((100, 2))
    table = [[101, 102], *log] if stray == "channels" else [*log, log.sum(axis=0)]
    np.savetxt(tmp_path / "log.csv", table, delimiter=",")
    with pytest.warns(jd.Notice, match="row 1 holds" if stray == "channels" else "row 101 is the"):
        jd.load_samples(tmp_path / "log.csv")


@pytest.mark.parametrize(
    "lines",
    [["Rig 4,run 7", "a,b", "N,N", *rows(VALUES)], ['"a" "b"', *rows(VALUES, " ", prefix='"{}" ')]],
    ids=["title as wide as the data", "R"],
)
def test_names_are_found_among_the_headings(tmp_path, lines):
    (tmp_path / "log.csv").write_text("\n".join(lines))
    np.testing.assert_array_equal(jd.load_samples(tmp_path / "log.csv", ["a", "b"]), VALUES)


@pytest.mark.parametrize(
    "text", ["0,1\n2.5,0\n0,4.0", ",0\na,2.5\nb,4", '"","V1","V2"\n"1",2.5,0\n"2",0,4']
)
def test_covariances_from_pandas_and_r(tmp_path, text):
    (tmp_path / "Q.csv").write_text(text)
    assert read_covariance(str(tmp_path / "Q.csv")).tolist() == [[2.5, 0], [0, 4]]


def test_picking_columns(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["note,Größe,b", *rows(VALUES, prefix="ok,")]), encoding="cp1252")
    np.testing.assert_array_equal(jd.load_samples(path, ["B", "Größe"]), VALUES[:, ::-1])
    np.testing.assert_array_equal(jd.load_samples(path, [2]), VALUES[:, 1:])
    with pytest.raises(ValueError, match=r"no columns named 'c'.*'note', 'Größe', 'b'"):
        jd.load_samples(path, ["c"])


def test_binary_logs_and_covariances(tmp_path):
    np.save(tmp_path / "log.npy", VALUES)
    scipy.io.savemat(tmp_path / "both.mat", {"u": VALUES, "Q": COVARIANCE})
    for name in ("log.npy", "both.mat"):
        np.testing.assert_array_equal(jd.load_samples(tmp_path / name), VALUES)
    np.testing.assert_array_equal(read_covariance(str(tmp_path / "both.mat")), COVARIANCE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1.5,2\n,3\n1,2", r"row 3, column 1 \('a'\): the cell is empty"),
        ("a,b\n1.5,2\n\n3\n1,2", r"row 4, column 2 \('b'\): the cell is empty"),
        ("1.5\t\t2\n1\t2\t3\n4\t5\t6\n", "row 1, column 2: the cell is empty"),
        ("1.5,x\n1.5,3\n1,2", "row 1, column 2: 'x'"),
        ("1.5,NaN\n1.5,3\n1,2", "row 1, column 2: 'NaN'"),
        ("1.5,2\n#N/A,3\n1,2", "row 2, column 1: '#N/A'"),
        ("1.5,2\n1,3,4\n1,2\n3,4", "row 2, column 3: the row has 3 cells"),
        ("1,5;2\n1.5;3\n1,25;2,5", "row 2, column 1: '1.5' does not use"),
        ("1.234;2\n5.678;3", "row 1, column 1: '1.234' is ambiguous.*--decimal"),
        ("1,5\n2,25\n3,7", "row 1, column 1: '1,5' is ambiguous.*--decimal"),
        ("(1.5)\n2.5\n3.5", r"row 1, column 1: '\(1.5\)'"),
        ("a,b\n0,125,-0,39\n1,5,2,05", "row 2: commas seem both"),
        (",0\n1.5,2\n3.5,4", "row 1, column 1: the cell is empty"),
        ("a,b\nc,d", "holds no numbers"),
        ("\x00\x01\x02\x03", "not a text file"),
    ],
)
def test_faults_name_the_place(tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        jd.load_samples(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("1,5\n2,25\n3,7", ",", [[1.5], [2.25], [3.7]]),
        ("1,5\n2,25\n3,7", ".", [[1, 5], [2, 25], [3, 7]]),
        ("u\n1,5\n-0,25\n3", None, [[1.5], [-0.25], [3]]),
        ("Force, N\n1,5\n-0,25", None, [[1.5], [-0.25]]),
        ("a,b\n1,5\n2,25", None, [[1, 5], [2, 25]]),
        ("1.234,5;2\n1,5;3", None, [[1234.5, 2], [1.5, 3]]),
    ],
)
def test_decimal_marks(tmp_path, text, decimal, expected):
    (tmp_path / "log.csv").write_text(text)
    assert jd.load_samples(tmp_path / "log.csv", decimal=decimal).tolist() == expected


def test_the_ball_has_the_moments_of_the_log():
    log = np.random.default_rng(0).multivariate_normal([3, -1], COVARIANCE, 500)
    ball = jd.WassersteinBall.from_samples(log)
    np.testing.assert_allclose(ball.covariance, np.cov(log.T), rtol=1e-12)
    np.testing.assert_allclose(ball.mean, log.mean(axis=0), rtol=1e-12)
    assert jd.WassersteinBall.from_samples(log + 1e3).radius == pytest.approx(ball.radius)
    assert jd.WassersteinBall.from_samples(log, 0.5).radius < ball.radius


@pytest.mark.parametrize("count", [2000, 50_000])
def test_the_radius_matches_the_closed_form_for_one_gaussian_input(count):
    ball = jd.WassersteinBall.from_samples(3 * np.random.default_rng(0).standard_normal(count))
    assert ball.radius == pytest.approx(1.96 * 3 / np.sqrt(2 * count), rel=0.1)


@pytest.mark.parametrize("law", ["gaussian", "student"])
def test_coverage(law):
    random, covered = np.random.default_rng(1), 0
    for _ in range(150):
        noise = random.standard_normal((200, 2))
        if law == "student":
            noise *= np.sqrt(3 / random.chisquare(5, (200, 1)))
        with warnings.catch_warnings(action="ignore", category=jd.Notice):
            ball = jd.WassersteinBall.from_samples(noise * [1, 2], 0.9)
        covered += gelbrich(ball.covariance, np.diag([1, 4])) <= ball.radius
    assert abs(covered / 150 - 0.9) < 3 * np.sqrt(0.9 * 0.1 / 150)


@pytest.mark.parametrize("kind", ["smoothed", "periodic", "delayed copy"])
def test_correlation_in_time_is_reported(kind):
    log = np.random.default_rng(0).standard_normal((600, 2))
    log[:, 1] = {
        "smoothed": scipy.signal.lfilter([1], [1, -0.3], log[:, 1]),
        "periodic": log[:, 1] + np.sin(np.pi / 2 * np.arange(600)),
        "delayed copy": np.roll(log[:, 0], 5),
    }[kind]
    with pytest.warns(jd.Notice, match="correlated in time"):
        jd.WassersteinBall.from_samples(log)


def test_heavy_tails_and_constant_columns_raise_no_alarm():
    log = np.column_stack([np.random.default_rng(0).standard_t(2.5, 2000), np.full(2000, 0.1)])
    assert jd.WassersteinBall.from_samples(log).covariance[1, 1] == 0


def test_a_transposed_log_is_refused():
    with pytest.raises(ValueError, match="one row per time step"):
        jd.WassersteinBall.from_samples(np.ones((2, 500)))


def test_aligned_headings_may_hold_spaces(tmp_path):
    path = tmp_path / "log.txt"
    path.write_text("Time (s)  Force A (N)  Force B (N)\n0.0   1.5   -2.0\n0.1   0.5    3.0\n")
    np.testing.assert_array_equal(jd.load_samples(path, ["Force B (N)"]), [[-2], [3]])
