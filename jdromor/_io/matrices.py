"""One matrix from a text file, delimited or in Matrix Market form."""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import scipy.io

from jdromor._errors import InputError
from jdromor._io import text
from jdromor._io.paths import reading
from jdromor._io.tables import AmbiguityError, Table, read_table
from jdromor._limits import check_size


class Style(NamedTuple):
    """How a file was written. That of a sibling file settles what this one leaves open."""

    decimal: str | None = None
    counted: bool = False  # a first row 0, 1, 2, … is pandas' header


def read_matrix(path: Path, decimal: str | None, like: Style, *, square: bool) -> tuple[Any, Style]:
    """The matrix, without any row and column labels."""
    lines = text.read_lines(path)
    if _is_matrix_market(path, lines):
        return _read_matrix_market(path, lines), like
    count = sum(1 for _, line in text.numbered(lines) if re.search(r"(?<!\w)\d", line))
    check_size(str(path), (count - 1,))
    try:
        table = read_table(path, lines, decimal, count if square else None)
        values = _unlabelled(table)
    except AmbiguityError:
        if like.decimal is None:
            raise
        table = read_table(path, lines, like.decimal)
        values = _unlabelled(table)
    rows, columns = values.shape
    counted = rows > 1 and not table.headings and values[0].tolist() == list(range(columns))
    counted &= like.counted or (square and rows == columns + 1 > 2)
    commas_divide = columns > 1 and text.find_delimiter(lines) == ","
    return values[int(counted) :], Style(table.decimal or ("." if commas_divide else None), counted)


def _unlabelled(table: Table) -> Any:
    first = int(table.labelled and table.width > 1)
    while not any(row.cells[first] for row in table.rows):
        first += 1
    return table.numbers(list(range(first, table.width)))


def _is_matrix_market(path: Path, lines: list[str]) -> bool:
    declared = "%%matrixmarket" in "".join(lines[:20]).lower()
    if not declared and ".mtx" in path.name.lower():  # its triplets must not pass for a matrix
        raise InputError(f"{path} lacks the %%MatrixMarket line at its top. Export it again.")
    return declared


def _read_matrix_market(path: Path, lines: list[str]) -> Any:
    with reading(path, "Matrix Market file"):
        header, *rest = text.numbered(lines)
        body = [
            (number, line.split()) for number, line in rest if not line.lstrip().startswith("%")
        ]
        # SciPy reads the longest prefix that is a number, so 1,5 or 1D3 would silently become 1.
        digits = (
            r"[-+]?\d+"
            if "integer" in header[1].lower()
            else r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?"
        )
        for number, cells in body:
            for column, cell in enumerate(cells, 1):
                if not re.fullmatch(digits, cell):
                    raise InputError(
                        f"{path}, row {number}, column {column}: {cell[:40]!r} is not a number of "
                        "the kind that the header declares. Correct it."
                    )
        check_size(str(path), tuple(map(int, body[0][1][:2])))
        entries = (
            re.sub("[dD]", "e", " ".join(cell.lstrip("+") for cell in cells)) for _, cells in body
        )
        banner = " ".join(["%%MatrixMarket", *header[1].lower().split()[1:]])
        return scipy.io.mmread(io.BytesIO("\n".join([banner, *entries, ""]).encode()))
