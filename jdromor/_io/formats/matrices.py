"""One matrix from one file, or from one sheet."""

import contextlib
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError
from jdromor._io.formats import binary, matrix_market, stored, text, workbooks
from jdromor._io.formats.stored import Stored
from jdromor._io.formats.tables import AmbiguityError, Table, read_table
from jdromor._limits import check_size, max_states

_NUMBER = re.compile(r"(?<!\w)\d")


class Style(NamedTuple):
    """How a file was written. That of a sibling file settles what this one leaves open."""

    decimal: str | None = None
    counted: bool = False  # a first row 0, 1, 2, … is pandas' header

    def merged(self, other: "Style") -> "Style":
        return Style(self.decimal or other.decimal, self.counted or other.counted)


class Request(NamedTuple):
    """What is known of a matrix before it is read."""

    usual_names: tuple[str, ...]  # in lower case, for a file with several variables or sheets
    decimal: str | None
    square: bool
    like: Style = Style()
    sheet: str | None = None
    max_rows: int | None = None  # if not the limit for dense work


def list_matrix(path: Path, request: Request) -> tuple[Stored, Style]:
    """The matrix, without any row and column labels."""
    if workbooks.is_workbook(path):
        table = workbooks.read_sheet(path, request.sheet, request.decimal, request.usual_names)
        return from_table(table, request)
    if binary.holds_variables(path):
        variables = binary.list_variables(path)
        if len(variables) == 1 and not (only := next(iter(variables.values()))).size:
            return only, request.like
        name = stored.choose_array(path, variables, request.sheet, request.usual_names)
        return variables[name], request.like
    text.refuse_sheet(path, request.sheet)
    lines: list[str] = []
    count = 0
    with contextlib.closing(text.read_blocks(path)) as blocks:
        for block in blocks:
            if not lines and matrix_market.is_matrix_market(path, block):
                return matrix_market.list_matrix(path), request.like
            lines += (more := block.split("\n"))
            count += sum(1 for line in more if _NUMBER.search(line) and not text.is_comment(line))
            if count - 1 > (request.max_rows or max_states()):  # before the rest is read
                count += sum(rest.count("\n") + bool(rest) for rest in blocks)
                _refuse_rows(path, count, request.max_rows)
    try:
        table = read_table(path, lines, request.decimal, count if request.square else None)
        matrix, style = from_table(table, request)
    except AmbiguityError:
        if request.like.decimal is None:
            raise
        table = read_table(path, lines, request.like.decimal)
        matrix, style = from_table(table, request)
    commas_divide = matrix.shape[1] > 1 and table.delimiter == ","
    return matrix, style.merged(Style("." if commas_divide else None))


def _refuse_rows(path: Path, count: int, max_rows: int | None) -> None:
    if max_rows is None:
        check_size(str(path), (count,))
    raise InputError(f"{path} has {count:,} rows, more than the model has states. Check the file.")


def from_table(table: Table, request: Request) -> tuple[Stored, Style]:
    first = int(table.labelled and table.width > 1)
    while not any(table.cells(first)):
        first += 1
    values = table.numbers(list(range(first, table.width)))
    rows, columns = values.shape
    counted = rows > 1 and not table.headings and np.array_equal(values[0], range(columns))
    counted &= request.like.counted or (request.square and rows == columns + 1 > 2)
    return stored.in_memory(values[int(counted) :]), Style(table.decimal, counted)
