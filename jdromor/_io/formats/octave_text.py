"""Octave's text format, which its `save` writes by default, whatever the file is called."""

import contextlib
import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError
from jdromor._io.formats import text, variables
from jdromor._io.formats.variables import DENSE, SPARSE, TEXT, Matrix, Variable, Variables

_KEY = re.compile(r"[#%] *(\w+): *(.*?)\s*")
_TYPE = (
    r"(global )?(.*\b(matrix|scalar|bool|struct|cell|class|function handle|inline function)"
    r"|\w*(range|string|matrix))"
)
_OPENING = re.compile(rf"^[#%] *name: .*\n[#%] *type: {_TYPE}\s*$", re.M)


class _Entry(NamedTuple):
    """One variable or member: its header lines, as `keys`, and the lines of its numbers."""

    line: int
    keys: dict[str, str]
    body: list[str]


def is_octave_text(path: Path) -> bool:
    with contextlib.suppress(InputError):
        return path.is_file() and _OPENING.search(text.read_opening(path)) is not None
    return False


def list_variables(path: Path) -> Variables:
    found: Variables = {}
    entries = iter(_entries(path))
    for entry in entries:
        _walk(path, entry, entry.keys["name"], entries, found)
    return found


def _entries(path: Path) -> list[_Entry]:
    entries, letters = [_Entry(0, {}, [])], 0  # the first takes whatever precedes the variables
    for number, line in enumerate(text.read_lines(path), 1):
        if letters > 0:  # a string may hold anything, even lines that look like headers
            letters -= len(line.encode()) + 1
        elif key := _KEY.fullmatch(line):
            if key[1] == "name":
                entries.append(_Entry(number, {}, []))
            entries[-1].keys[key[1]] = key[2]
            if key[1] == "length" and "string" in entries[-1].keys.get("type", ""):
                letters = int(key[2])
        elif line.strip() and line[0] not in "#%":
            entries[-1].body.append(line)
    return entries[1:]


def _walk(path: Path, entry: _Entry, name: str, rest: Iterator[_Entry], found: Variables) -> None:
    """List an entry, and those that follow it as its members."""
    kind = entry.keys["type"].removeprefix("global ")
    if kind == "cell":
        shape = _shape(entry)
        found[name] = variables.non_numeric(path, name, kind, shape)
        for index in range(math.prod(shape)):
            _walk(path, next(rest), variables.member_name(name, index, 0), rest, found)
    elif kind in ("scalar struct", "struct", "class"):
        if kind == "class":
            found[name] = variables.non_numeric(path, name, entry.keys["classname"])
        for _ in range(int(entry.keys["length"])):
            field = next(rest)
            # Other than in a scalar struct, a field is a cell with an item for each element.
            count = 1 if kind == "scalar struct" else math.prod(_shape(field))
            for index in range(count):
                label = variables.member_name(name, index, count, field.keys["name"])
                _walk(path, field if kind == "scalar struct" else next(rest), label, rest, found)
    elif "string" in kind:
        found[name] = variables.non_numeric(path, name, TEXT)
    elif kind.endswith("range"):
        start, end, step = _numbers(entry.body)[:3]
        count = max(math.floor((end - start) / step * (1 + 1e-15)) + 1, 0) if step else 0
        found[name] = Variable((1, count), DENSE, lambda: start + step * np.arange(count)[None])
    elif kind.endswith(("matrix", "scalar", "bool")):
        read = functools.partial(_matrix, path, name, kind, entry)
        found[name] = Variable(_shape(entry), SPARSE if "sparse" in kind else DENSE, read)
    else:
        found[name] = variables.non_numeric(path, name, kind)
        # An anonymous function is followed by the variables that it captured.
        for _ in range(int(entry.keys.get("length", 0)) if kind == "function handle" else 0):
            _walk(path, next(rest), name, rest, {})


def _shape(entry: _Entry) -> tuple[int, ...]:
    if "ndims" in entry.keys:
        return tuple(map(int, entry.body[0].split()))
    return tuple(int(entry.keys.get(key, entry.keys.get("size", 1))) for key in ("rows", "columns"))


def _numbers(lines: list[str]) -> np.ndarray:
    cells = " ".join(lines).split()
    if any(cell.startswith("(") for cell in cells):
        return np.array([complex(*map(float, cell.strip("()").split(","))) for cell in cells])
    return np.array(["nan" if cell == "NA" else cell for cell in cells], float)


def _matrix(path: Path, name: str, kind: str, entry: _Entry) -> Matrix:
    import scipy.sparse

    shape, by_columns = _shape(entry), "ndims" in entry.keys
    values = _numbers(entry.body[by_columns:])
    is_listed = "diagonal" in kind or "permutation" in kind
    expected = min(shape) if is_listed else math.prod(shape)
    expected = 3 * int(entry.keys["nnz"]) if "sparse" in kind else expected
    if len(values) != expected:
        raise InputError(
            f"{path}, row {entry.line}: {name} has {len(values):,} numbers, but its header calls "
            f"for {expected:,}. Save it again."
        )
    if "sparse" in kind:
        places = values.reshape(-1, 3)[:, :2].real.T - 1
        if np.any(places % 1):
            raise ValueError(f"an index of {name} is not whole")
        return scipy.sparse.csc_array((values[2::3], tuple(places.astype(int))), shape)
    if "permutation" in kind:
        rows = np.eye(shape[0])[values.astype(int) - 1]
        return rows.T if entry.keys["orient"] == "c" else rows
    if "diagonal" in kind:
        return scipy.sparse.diags_array(values, shape=shape).toarray()
    return values.reshape(shape, order="F" if by_columns else "C")
