"""One matrix from one file of any format, or from one sheet."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError
from jdromor._io.formats import binary, coordinate_lists, harwell_boeing, matrix_market, text
from jdromor._io.formats.tables import AmbiguityError, Table, read_table
from jdromor._io.formats.variables import Variable, choose_array, in_memory
from jdromor._io.formats.workbooks import Sheet, is_workbook, read_sheet
from jdromor._limits import check_size, max_states


class Style(NamedTuple):
    """How a table was written. The style of one file of a set settles what another leaves open."""

    decimal: str | None = None
    has_counting_header: bool = False  # a first row 0, 1, 2, … is pandas' header


class Hints(NamedTuple):
    """What is known of a matrix before it is read."""

    usual_names: tuple[str, ...]  # in lower case, for a file with several variables or sheets
    decimal: str | None
    is_square: bool | None  # None if nothing is known of it, and then it may have any size
    style: Style = Style()
    sheet: str | None = None
    min_shape: tuple[int, int] = (0, 0)  # the model's number of states, along the axes that have it


def list_matrix(path: Path | Sheet, hints: Hints) -> tuple[Variable, Style]:
    """Return the matrix without any labels of rows and columns, and the style known so far."""
    if isinstance(path, Path) and is_workbook(path):
        path = read_sheet(path, hints.sheet, hints.usual_names)
    if isinstance(path, Sheet):
        decimal = hints.decimal or hints.style.decimal
        return _from_table(path.table, hints._replace(decimal=decimal))
    if binary.holds_variables(path):
        variables = binary.list_variables(path)
        if len(variables) == 1 and not (only := next(iter(variables.values()))).size:
            return only, hints.style
        name = choose_array(path, variables, hints.sheet, hints.usual_names)
        return variables[name], hints.style
    text.refuse_sheet(path, hints.sheet)
    rest = text.read_lines(path)
    lines = list(itertools.islice(rest, 100))
    opening = "\n".join(lines)
    if "%%matrixmarket" in opening.lower():
        return matrix_market.list_matrix(path), hints.style
    if header := harwell_boeing.HEADER.search(opening):
        return harwell_boeing.list_matrix(path, header), hints.style
    if coordinate_lists.is_list(path, opening, hints.is_square is not False):
        return coordinate_lists.list_matrix(path, opening, hints.min_shape), hints.style
    limit = np.inf if hints.is_square is None else max(max_states(), hints.min_shape[0])
    rest, lines, count = itertools.chain(lines, rest), [], 0
    for line in rest:
        lines.append(line)
        count += bool(re.search(r"(?<!\w)\d", line)) and not text.is_comment(line)
        if count - 1 > limit:  # refuse it before it is all held
            check_size(str(path), (count + sum(1 for _ in text.numbered(rest)),))
    width = count if hints.is_square else None
    return _from_table(lambda decimal: read_table(path, lines, decimal, width), hints)


def _from_table(read: Callable[[str | None], Table], hints: Hints) -> tuple[Variable, Style]:
    """Take the matrix out of the table that `read` gives for a decimal mark."""
    style = hints.style
    try:
        table = read(hints.decimal)
        first = int(table.labelled and table.width > 1)
        first = next(column for column in range(first, table.width) if any(table.cells(column)))
        values = table.numbers(list(range(first, table.width)))
    except AmbiguityError:
        if style.decimal in (None, hints.decimal):
            raise
        return _from_table(read, hints._replace(decimal=style.decimal))
    if line := table.short_line:
        raise InputError(f"{table.path}, row {line} has too few cells. Fill it in, or delete it.")
    rows, columns = values.shape
    is_header = rows > 1 and not table.headings and np.array_equal(values[0], range(columns))
    is_header &= style.has_counting_header or bool(hints.is_square and rows == columns + 1 > 2)
    implied = "." if columns > 1 and table.delimiter == "," else None
    style = Style(style.decimal or table.decimal or implied, style.has_counting_header or is_header)
    return in_memory(values[int(is_header) :]), style
