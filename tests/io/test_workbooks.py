import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

import jdromor as jd
from jdromor._io.load_matrix import read_covariance
from jdromor._io.logs.load import read_log

VALUES = np.round(np.random.default_rng(0).standard_normal((12, 2)) * [1, 30], 3)
START, STEP = datetime.datetime(2024, 2, 29, 23, 59, 58), datetime.timedelta(seconds=0.5)


def write(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


FORMS = {
    "plain": lambda rows: rows,
    "title": lambda rows: [["Rig 4, run 7"], [], ["rate", 2.5], ["a", "b"], ["N", "N m"], *rows],
    "empty rows": lambda rows: [one for row in rows for one in ([], row)],
    "indented": lambda rows: [[], [None, "a", "b"], *([None, *row] for row in rows)],
    "banner": lambda rows: [["######"], ["# rig", 4], ["######"], ["a", "b"], *rows],
    "text": lambda rows: [[str(a), f" {b} "] for a, b in rows],
    "some text, with commas": lambda rows: [[a, f"{b:.10f}".replace(".", ",")] for a, b in rows],
}


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"], ids=["openpyxl", "calamine"])
@pytest.mark.parametrize("form", FORMS)
def test_a_workbook_reads_like_its_csv(tmp_path, form, suffix):
    path = write(tmp_path / f"log{suffix}", Notes=[["by hand"]], Data=FORMS[form](VALUES.tolist()))
    np.testing.assert_array_equal(jd.load_samples(path), VALUES)
    path = write(tmp_path / f"Q{suffix}", Data=FORMS[form]([[2.5, -1e-9], [-1e-9, 1250]]))
    assert read_covariance(str(path)).tolist() == [[2.5, -1e-9], [-1e-9, 1250]]


@pytest.mark.parametrize(
    "time", [lambda k: START + k * STEP, lambda k: (START + k * STEP).time(), lambda k: k * STEP]
)
def test_dates_and_times(tmp_path, time):
    rows = [[time(k + 3 * (k >= 7)), *row] for k, row in enumerate(VALUES.tolist())]
    path = write(tmp_path / "log.xlsx", Data=[["when", "a", "b"], *rows])
    with pytest.warns(jd.Notice, match="'when'.* is taken as time"):
        log = read_log(path, None, None)
    assert (log.samples.tolist(), log.period, log.gaps) == (VALUES.tolist(), 0.5, (7,))


def test_several_sheets(tmp_path):
    path = write(tmp_path / "log.xlsx", One=VALUES.tolist(), Two=(-VALUES).tolist())
    with pytest.raises(jd.InputError, match=r"'One', 'Two'.*sheet=.*rename it u"):
        jd.load_samples(path)
    with pytest.raises(jd.InputError, match=r"no sheet 'Three'.*'One', 'Two'"):
        jd.load_samples(path, sheet="Three")
    np.testing.assert_array_equal(jd.load_samples(path, sheet="two"), -VALUES)
    write(path, One=VALUES.tolist(), u=(-VALUES).tolist())
    np.testing.assert_array_equal(jd.load_samples(path), -VALUES)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["#N/A", "#N/A"], "sheet 'Data', row 2, column 1: '#N/A'"),
        ([1, None], "row 2, column 2: the cell is empty"),
        (["=A1", "=B1"], "never calculated"),
    ],
)
def test_faults_name_the_place(tmp_path, row, message):
    with pytest.raises(jd.InputError, match=message):
        jd.load_samples(write(tmp_path / "log.xlsx", Data=[[1.5, 2], row, [3, 4], [5, 6]]))


def test_formulas_give_their_results(tmp_path):
    typed = write(tmp_path / "typed.xlsx", Data=[[1.5, "=2*A1"]])
    with zipfile.ZipFile(typed) as source, zipfile.ZipFile(tmp_path / "log.xlsx", "w") as target:
        for name in source.namelist():
            data = source.read(name).replace(b"<v />", b"<v>3</v>")
            target.writestr(name, data.replace(b"<v></v>", b"<v>3</v>"))
    assert jd.load_samples(tmp_path / "log.xlsx").tolist() == [[1.5, 3]]


def test_a_model_as_sheets_or_as_workbooks(tmp_path):
    model = {"A": [[-1.5, 2], [0, -3]], "B": [[1], [2]], "C": [[1, 4]], "D": [], "Ts": [[0.5]]}
    (tmp_path / "set").mkdir()
    for name in ("A", "B", "C", "Ts"):
        write(tmp_path / "set" / f"{name}.xlsx", Sheet1=model[name])
    write(tmp_path / "m.xlsx", Notes=[["by hand"]], **model)
    for name in ("m.xlsx", "set", "set/B.xlsx"):
        system = jd.load(tmp_path / name)
        assert [getattr(system, one).tolist() for one in "ABC"] == [model[one] for one in "ABC"]
        assert system.dt == 0.5


def test_misnamed_and_damaged_files(tmp_path):
    (tmp_path / "log.xls").write_text("a\tb\n1.5\t2\n")
    assert jd.load_samples(tmp_path / "log.xls").tolist() == [[1.5, 2]]
    (tmp_path / "log.xlsx").write_bytes(b"PK\3\4 and no more")
    with pytest.raises(jd.InputError, match="not a readable workbook"):
        jd.load_samples(tmp_path / "log.xlsx")
