"""Harwell–Boeing files, as ANSYS writes them. SciPy's reader refuses the symmetric ones.

After the header come the columns' pointers, the row indices and the values. Each of the three has
its own Fortran format, such as (I14) or (1P,4E20.12), whose fields may touch.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jdromor._errors import InputError
from jdromor._io.formats import text
from jdromor._io.formats.cells import fortran_float
from jdromor._io.formats.entries import LineFormat, sparse_matrix
from jdromor._io.formats.variables import SPARSE, Matrix, Variable
from jdromor._io.paths import read_errors

HEADER = re.compile(
    r"^(?P<lines>([ \t]*\d+\b){4,5})\s*\n"
    r"\s*(?P<type>[RCPI][SUHZR][AE])(?P<sizes>([ \t]+\d+){3,4})\s*\n\s*(?P<formats>\(.*)",
    re.I | re.M,
)
_FORMAT = re.compile(r"\((?:(-?\d+)P,?)?(\d*)(?:[IFDG]|E[SN]?)(\d+)[.\dE]*\)", re.I)
_SYMMETRIES = {"S": "symmetric", "Z": "skew-symmetric", "U": "general", "R": "general"}
_LINES_AT_ONCE = 20_000


def list_matrix(path: Path, header: re.Match[str]) -> Variable:
    """List the matrix whose header matched `HEADER`. A right-hand side is passed over."""
    kind, formats = header["type"].upper(), _FORMAT.findall(header["formats"].replace(" ", ""))
    if kind[0] not in "RI" or kind[1] not in _SYMMETRIES or kind[2] != "A" or len(formats) < 3:
        raise InputError(
            f"{path} has the type {kind} and the formats {' '.join(header['formats'].split())}. "
            "Export a real, assembled matrix (RSA or RUA), in formats such as (I14) and (4E20.12)."
        )
    rows, columns, count, *_ = map(int, header["sizes"].split())
    line_counts = [*map(int, header["lines"].split()), 0]

    def read() -> Matrix:
        lines = text.numbered(text.read_lines(path))
        end = header.string.count("\n", 0, header.end()) + 1
        lines = (pair for pair in lines if pair[0] > end)
        lines = itertools.islice(lines, int(line_counts[4] > 0), None)  # the right-hand side's
        with read_errors(path, "Harwell–Boeing file"):
            pointers, indices, values = (
                _section(lines, size, *form)
                for size, form in zip((columns + 1, count, count), formats, strict=False)
            )
            if sum(1 for _ in lines) < line_counts[4]:  # or a load was taken for an entry
                raise ValueError("it has fewer lines than its header calls for")
            if pointers[0] != 1 or pointers[-1] != count + 1 or np.any(np.diff(pointers) < 0):
                raise ValueError(f"its pointers do not rise from 1 to {count + 1}")
            if LineFormat(1, (rows,)).faults(indices[:, None]).any():
                raise ValueError(f"a row index is not from 1 to {rows}")
            owners = np.repeat(np.arange(1, columns + 1), np.diff(pointers).astype(int))
            places = np.column_stack([indices, owners])
            return sparse_matrix(path, places, values, (rows, columns), _SYMMETRIES[kind[1]])

    return Variable((rows, columns), SPARSE, read)


def _section(
    lines: Iterator[tuple[int, str]], size: int, scale: str, repeat: str, width: str
) -> np.ndarray:
    """Read `size` numbers, `repeat` on each line, in fields of `width` characters."""
    values, per_line = np.empty(size), int(repeat or 1)
    for start in range(0, size, per_line * _LINES_AT_ONCE):
        part = values[start : start + per_line * _LINES_AT_ONCE]
        chunk = list(itertools.islice(lines, -(-len(part) // per_line)))
        # Some writers miss the stated width, so spaces and signs decide if the count is right.
        joined = " ".join(line for _, line in chunk).upper().replace("D", "E")
        cells = joined.replace("-", " -").replace("E -", "E-").split()
        if len(cells) != len(part):
            fields = (re.findall(f".{{1,{width}}}", line.rstrip())[:per_line] for _, line in chunk)
            cells = [field.replace(" ", "").upper() for line in fields for field in line]
        if len(cells) != len(part):
            raise ValueError("it has fewer or more numbers than its header calls for")
        try:
            part[:] = cells
        except ValueError:
            part[:] = list(map(fortran_float, cells))
        for at in np.flatnonzero(~np.isfinite(part))[:1]:
            raise ValueError(f"{cells[at]!r} in row {chunk[at // per_line][0]} is not a number")
        if scale:  # Fortran applies a scale factor such as 1P only to numbers with no exponent
            part[[not re.search(r"[\d.][-+ED]", cell) for cell in cells]] /= 10.0 ** int(scale)
    return values
