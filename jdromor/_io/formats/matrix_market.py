"""Matrix Market files, read strictly.

SciPy's reader takes 1,5 for 1, ignores surplus cells, and doubles an entry that a symmetric file
gives twice. Each would be a different model.
"""

import contextlib
import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse

from jdromor._errors import InputError, notify
from jdromor._io.formats import text
from jdromor._io.formats.stored import DENSE, SPARSE, Matrix, Stored

_BANNER = re.compile(
    r"\s*%%matrixmarket\s+matrix\s+(coordinate|array)\s+"
    r"(real|double|(?:unsigned-)?integer|complex|pattern)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)(\s.*)?"
)
_REAL = r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?"


class _Header(NamedTuple):
    is_sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    last_line: int

    @property
    def width(self) -> int:
        return 2 * self.is_sparse + {"pattern": 0, "complex": 2}.get(self.field, 1)

    @property
    def whole_columns(self) -> int:
        return self.width if "integer" in self.field else 2 * self.is_sparse


def is_matrix_market(path: Path, opening: str) -> bool:
    declared = "%%matrixmarket" in opening[:5000].lower()
    if not declared and ".mtx" in path.name.lower():  # its triplets must not pass for a matrix
        raise InputError(f"{path} lacks the %%MatrixMarket line at its top. Export it again.")
    return declared


def list_matrix(path: Path) -> Stored:
    header = _read_header(path)
    read = functools.partial(_read, path, header)
    return Stored(header.shape, SPARSE if header.is_sparse else DENSE, read)


def _numbered_blocks(path: Path) -> Iterator[tuple[int, list[str]]]:
    first = 1
    for block in text.read_blocks(path):
        lines = block.split("\n")
        yield first, lines
        first += len(lines)


def _read_header(path: Path) -> _Header:
    filled = (
        (number, line)
        for first, lines in _numbered_blocks(path)
        for number, line in enumerate(lines, first)
        if line.strip()
    )
    number, line = next(filled)
    if not (banner := _BANNER.fullmatch(line.lower())) or banner.group(1, 2) == (
        "array",
        "pattern",
    ):
        raise InputError(
            f"{path}, row {number}: {line[:80]!r} is not a known header. It should read like "
            "'%%MatrixMarket matrix coordinate real general'."
        )
    is_sparse, field, symmetry = banner[1] == "coordinate", banner[2], banner[3]
    number, line = next((pair for pair in filled if pair[1].lstrip()[0] != "%"), (number + 1, ""))
    if not re.fullmatch(rf"(\s*\+?\d{{1,15}}\b){{{2 + is_sparse}}}\s*", line):
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise InputError(f"{path}, row {number}: {line[:40]!r} should be the counts of {wanted}.")
    rows, columns, *stated = map(int, line.split())
    if symmetry != "general" and rows != columns:
        raise InputError(f"{path} is {symmetry}, but {rows} × {columns}. Declare it general.")
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    entries = stated[0] if is_sparse else rows * columns if symmetry == "general" else triangle
    return _Header(is_sparse, field, symmetry, (rows, columns), entries, number)


def _read(path: Path, header: _Header) -> Matrix:
    parts = [np.empty((0, header.width))]
    for first, lines in _numbered_blocks(path):
        skipped = max(header.last_line + 1 - first, 0)
        if any(map(str.strip, lines[skipped:])):
            parts.append(_entries(path, header, lines[skipped:], first + skipped))
    table = np.concatenate(parts)
    if len(table) != header.entries:
        raise InputError(
            f"{path} has {len(table):,} entries, but its header calls for {header.entries:,}. It "
            "may be truncated; export it again."
        )
    if header.field == "pattern":
        notify(f"{path} gives only the places of its entries, so each is taken as 1.")
        values = np.ones(len(table))
    else:
        values = table[:, -2] + 1j * table[:, -1] if header.field == "complex" else table[:, -1]
    if header.is_sparse:
        rows, columns = table[:, :2].T.astype(np.int64) - 1
        _check_repeats(path, header, rows, columns, values)
    elif header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    else:
        columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
    if header.symmetry != "general":
        off = rows != columns
        mirrored = values[off].conj() if header.symmetry == "hermitian" else values[off]
        values = np.append(values, -mirrored if header.symmetry == "skew-symmetric" else mirrored)
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
    matrix = scipy.sparse.coo_array((values, (rows, columns)), header.shape)
    return matrix if header.is_sparse else matrix.toarray()


def _entries(path: Path, header: _Header, lines: list[str], first: int) -> np.ndarray:
    """NumPy parses a sound block. Any other is gone through by hand, to name the fault."""
    with contextlib.suppress(ValueError):
        table = np.loadtxt(lines, comments=None, ndmin=2)
        places = table[:, : 2 * header.is_sparse]
        if (
            table.shape[1] == header.width
            and np.isfinite(table).all()
            and not np.any(table[:, : header.whole_columns] % 1)
            and np.all((places >= 1) & (places <= header.shape[: places.shape[1]]))
        ):
            return table
    rows = [
        _entry(f"{path}, row {number}", header, cells)
        for number, line in enumerate(lines, first)
        if (cells := line.partition("%")[0].split())
    ]
    return np.reshape(rows, (-1, header.width))


def _entry(place: str, header: _Header, cells: list[str]) -> list[float]:
    values = []
    for column, cell in enumerate(cells):
        value = float(re.sub("[dD]", "e", cell)) if re.fullmatch(_REAL, cell) else np.nan
        if not np.isfinite(value) or (column < header.whole_columns and value % 1):
            raise InputError(
                f"{place}, column {column + 1}: {cell[:40]!r} is not a number of the kind that "
                "the header declares. Correct it."
            )
        if column < 2 * header.is_sparse and not 1 <= value <= header.shape[column]:
            raise InputError(
                f"{place}, column {column + 1}: the index {cell} is not from 1 to "
                f"{header.shape[column]}. Count from 1, and check the sizes in the header."
            )
        values.append(value)
    if len(cells) != header.width:
        raise InputError(
            f"{place} has {len(cells)} cells, but the header calls for {header.width} on each "
            "line. Correct the line or the header."
        )
    return values


def _check_repeats(
    path: Path, header: _Header, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    if header.symmetry == "skew-symmetric" and values[rows == columns].any():
        raise InputError(f"{path} is skew-symmetric, but has a diagonal. Declare it general.")
    is_upper = (rows < columns) & (header.symmetry != "general")
    rows, columns = np.where(is_upper, columns, rows), np.where(is_upper, rows, columns)
    order = np.lexsort((rows, columns))
    repeats = np.flatnonzero((np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0))
    mirrors = repeats[is_upper[order[repeats]] != is_upper[order[repeats + 1]]]
    for at in order[mirrors[:1]]:
        raise InputError(
            f"{path} is {header.symmetry}, but gives both ({rows[at] + 1}, {columns[at] + 1}) and "
            "its mirror image. Keep one triangle, or declare it general."
        )
    for at in order[repeats[:1]]:
        notify(f"{path} repeats entries, such as ({rows[at] + 1}, {columns[at] + 1}); they add up.")
