"""A long log is read in blocks, with the results and messages of reading it whole."""

import gzip
import tracemalloc
import warnings

import numpy as np
import pytest
from support import run_python

import jdromor as jd
from jdromor._io.formats import text
from jdromor._io.logs import load as logs
from jdromor._io.logs import long_tables

VALUES = np.round(np.random.default_rng(0).standard_normal((2600, 2)) * [1, 30], 4)


def stamp(k):
    return f"01.03.2024 {k // 3600}:{k // 60 % 60:02}:{k % 60:02}.5"


FORMS = {
    "plain": ("Rig 4\n\ntime,a,b", lambda k, a, b: f"{k / 4},{a},{b}"),
    "pandas": (",0,1", lambda k, a, b: f"{k},{a},{b}"),
    "R": ('"a" "b"', lambda k, a, b: f'"{k + 1}" {a} {b}'),
    "German": ("Zeit;Größe;b", lambda k, a, b: stamp(k) + f";{a};{b};".replace(".", ",")),
    "aligned": ("# a b", lambda k, a, b: f"  {a:12}\t{b:12}"),
    "quoted": ("note,a,b", lambda k, a, b: f'"ok, {k}x","{a}",{b}\r\n'),
    "remarks": ("a,b,remark", lambda k, a, b: f"{a},{b}" + ",checked" * (k == 1400)),
    "whole": ("a,b", lambda k, a, b: f"{a * 99:.0f},{abs(b):.0f}".replace("-0,", "0,")),
}
# What happens to one line in the middle.
EVENTS = {
    "nothing": lambda line: line,
    "comment": lambda line: f"# {line}\n{line}",
    "blank": lambda line: f"\n \n{line}",
    "lost": lambda line: "",
    "cut": lambda line: line[: len(line) // 2],
    "NaN": lambda line: line.rstrip("0123456789.-;\r\n") + "nan",
    "decimals": lambda line: line.rstrip() + ".5",
    "extra cell": lambda line: line.rstrip() + ",7;7 7",
    "heading": lambda line: f"time,a,b\n{line}",
}


def outcome(path, columns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            log = logs.read_log(path, columns, None)
            result = log.samples.tolist(), *log[1:]
        except jd.InputError as error:
            result = str(error)
    return result, [str(one.message) for one in caught]


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("form", FORMS)
def test_blocks_agree_with_the_whole(tmp_path, monkeypatch, form, event):
    heading, line = FORMS[form]
    lines = [line(k, *row) for k, row in enumerate(VALUES)]
    lines[1300] = EVENTS[event](lines[1300])
    path = tmp_path / "log.csv"
    path.write_text("\n".join([heading, *lines]), encoding="cp1252")
    monkeypatch.setattr(text, "_BLOCK_LENGTH", 4099)
    assert long_tables.open_long(path, None) is not None
    columns = [1] if len(form + event) % 3 == 0 else None
    found = outcome(path, columns)
    monkeypatch.setattr(logs, "open_long", lambda *_: None)
    assert found == outcome(path, columns)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_blocks_may_end_anywhere(tmp_path, monkeypatch, encoding, ending):
    lines = [f"Größe {k}" * (k % 4) for k in range(60)]
    (tmp_path / "log.gz").write_bytes(gzip.compress(ending.join(lines).encode(encoding)))
    monkeypatch.setattr(text, "_BLOCK_LENGTH", 7)
    assert list(text.read_lines(tmp_path / "log.gz")) == lines


def test_a_long_log_needs_little_memory_and_no_jax(tmp_path):
    values = np.random.default_rng(0).standard_normal((100_000, 6))
    np.savetxt(tmp_path / "log.csv", values, delimiter=",")
    jd.load_samples(tmp_path / "log.csv")
    tracemalloc.start()
    found = jd.load_samples(tmp_path / "log.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found, values)
    assert peak < 3 * values.nbytes
    code = "import sys, jdromor; jdromor.load_samples('log.csv'); print('jax' in sys.modules)"
    assert run_python("-c", code, cwd=tmp_path) == "False\n"
