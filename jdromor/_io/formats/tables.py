"""Tables of numbers as people save them: with titles, headers, labels and local notation."""

import collections
import itertools
import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from jdromor._errors import InputError
from jdromor._io.formats import text
from jdromor._io.formats.cells import EXPONENT, NOTATIONS, fault, is_number, is_word
from jdromor._io.formats.text import Row

_ROWS_THAT_SHOW_LABELS = 500
_DECIMAL_REMEDY = (
    "Say which with --decimal point or --decimal comma (in Python, decimal='.' or ',')"
)


class AmbiguityError(InputError):
    """The file can be read in two ways."""


@dataclass
class Table:
    """Data rows of equal width, and the rows of text above them."""

    path: Path | str
    headings: list[Row]
    rows: list[Row]
    numeric: list[int]  # the columns that hold numbers
    decimal: str | None  # None while no cell has needed it
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    @cached_property
    def labelled(self) -> bool:
        """Whether the first column only names or numbers the rows."""
        unheaded = any(
            not row.comment and (row.cells[:1] == [""] or len(row.cells) == self.width - 1 > 1)
            for row in self.headings[-1:]
        )
        return _are_row_labels(self.rows) and (0 not in self.numeric or unheaded)

    @cached_property
    def name_rows(self) -> list[list[str]]:
        """The headings that could name the columns. Titles and units can look like names."""
        found = []
        for _, cells, _ in sorted(self.headings, key=lambda row: row.comment):
            if len(cells) == self.width - 1 and self.labelled:
                cells = ["", *cells]  # R leaves the row labels without a heading
            if len(cells) == self.width and all(cells[i] for i in self.numeric if i):
                found.append(cells)
        return found

    @property
    def names(self) -> list[str]:
        return self.name_rows[0] if self.name_rows else [""] * self.width

    def with_rows(self, rows: list[Row]) -> "Table":
        """Some other rows under the same names."""
        part = replace(self, rows=rows)
        part.name_rows = self.name_rows
        return part

    @property
    def lines(self) -> np.ndarray:
        return np.array([row.line for row in self.rows], int)

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def place(self, line: int, column: int) -> str:
        name = self.names[column]
        return f"{self.path}, row {line}, column {column + 1}" + (f" ({name!r})" if name else "")

    def numbers(self, columns: list[int], *, strict: bool = True) -> np.ndarray:
        """Unless `strict`, a cell that is no number gives NaN."""
        self.decimal = self.decimal or self.find_decimal(columns if strict else [])
        point = self.decimal or "."
        plain = str.maketrans(dict.fromkeys(".,' ’") | {point: ".", "d": "e", "D": "e"})
        values = np.empty((len(self.rows), len(columns)))
        for i, row in enumerate(self.rows):
            for j, column in enumerate(columns):
                cell = row.cells[column]
                value = (
                    float(cell.translate(plain)) if NOTATIONS[point].fullmatch(cell) else math.nan
                )
                if strict and not math.isfinite(value):
                    raise InputError(f"{self.place(row.line, column)}: {fault(cell, point)}")
                values[i, j] = value
        return values

    def find_decimal(self, columns: list[int]) -> str | None:
        """The first number that can be read only one way decides."""
        doubtful = None
        for row in self.rows:
            for column in dict.fromkeys(columns + self.numeric):
                cell = row.cells[column]
                fits = [point for point, notation in NOTATIONS.items() if notation.fullmatch(cell)]
                if len(fits) == 1:
                    return fits[0]
                if fits and column in columns and re.search("[.,]", cell):
                    doubtful = doubtful or (row, column)
        if doubtful:
            row, column = doubtful
            raise AmbiguityError(
                f"{self.place(row.line, column)}: {row.cells[column]!r} is ambiguous, since its "
                f"mark could be decimal or separate thousands. {_DECIMAL_REMEDY}."
            )
        return None


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}; use '.' or ','.")


def read_table(
    path: Path, lines: list[str], decimal: str | None = None, width: int | None = None
) -> Table:
    """`width` is the number of columns expected, if known. It only settles an ambiguity."""
    check_decimal(decimal)
    delimiter = text.find_delimiter(lines)
    rows = text.split_rows(path, lines, delimiter)
    if delimiter == "," and _is_one_column(path, rows, decimal, width):
        delimiter, decimal = ";", ","
        rows = text.split_rows(path, lines, delimiter)
    elif delimiter == ",":
        _refuse_split_numbers(path, rows)
    return arrange(path, rows, decimal, delimiter)


def _was_split(row: Row) -> bool:
    """No one writes the whole numbers -0 or 05: they are halves of a decimal."""
    return any(
        re.fullmatch(r"-0,\d+|-?\d+,0\d+", f"{whole},{part}")
        for whole, part in itertools.pairwise(row.cells)
    )


def _refuse_split_numbers(path: Path, rows: list[Row]) -> None:
    late = rows[len(rows) // 2 :]
    if not any("." in cell or "," in cell for row in late for cell in row.cells):
        for row in filter(_was_split, late):
            raise InputError(
                f"{path}, row {row.line}: commas seem both to separate the cells and to mark "
                "decimals, which is ambiguous. Save it with semicolons, or with decimal points."
            )


def _is_one_column(path: Path, rows: list[Row], decimal: str | None, width: int | None) -> bool:
    """Whether rows like `1,5` are single numbers with a decimal comma."""
    body = [row for row in rows if row.cells and not row.comment and not is_word(row.cells[0])]
    halves = re.compile(rf"[-+]?\d+(,\d+)?{EXPONENT}")
    if not all(halves.fullmatch(",".join(row.cells)) for row in body):
        return False
    pairs = [row for row in body if len(row.cells) == 2]
    if not pairs or decimal is not None:
        return bool(pairs) and decimal == ","
    if any(map(_was_split, pairs)):
        return True
    if any(len(row.cells) == 2 and all(map(is_word, row.cells)) for row in rows):
        return False
    if width in (1, 2) and len(body) <= 2:
        return width == 1
    raise AmbiguityError(
        f"{path}, row {pairs[0].line}, column 1: {','.join(pairs[0].cells)!r} is ambiguous, since "
        f"it could be two columns or one number with a decimal comma. {_DECIMAL_REMEDY}."
    )


def arrange(path: Path | str, rows: list[Row], decimal: str | None, delimiter: str = ",") -> Table:
    """Tell the headings from the data, and the columns of numbers from the rest."""
    # Where commas divide cells, or there are none, 1.234 is a decimal. Beside semicolons, 1,234 is.
    marks = {mark for row in rows[len(rows) // 2 :] for mark in ".," if mark in "".join(row.cells)}
    if decimal is None and marks == ({","} if delimiter == ";" else {"."}):
        decimal = marks.pop()
    with_numbers = [row for row in rows if not row.comment and any(map(is_number, row.cells))]
    if not with_numbers:
        raise InputError(f"{path} holds no numbers. Check that it is the right file.")
    late = with_numbers[len(with_numbers) // 2 :][-500:]
    counts = collections.Counter(
        column for row in late for column, cell in enumerate(row.cells) if is_number(cell)
    )
    words = collections.Counter(
        column for row in late for column, cell in enumerate(row.cells) if is_word(cell)
    )
    numeric = sorted(column for column, count in counts.items() if count >= words[column])

    def holds_data(row: Row) -> bool:
        cells = [row.cells[column] for column in numeric if column < len(row.cells)]
        return not row.comment and any(cell and not is_word(cell) for cell in cells)

    # Lines such as "rate,100" are part of the preamble if a line of names comes after them.
    first = 0
    for index, row in enumerate(rows):
        if not holds_data(row):
            first = index + 1
        elif not any(is_word(row.cells[column]) for column in numeric if column < len(row.cells)):
            if not _heads_an_index(row, rows[index + 1 :]):
                break
            first = index + 1
    data = [row for row in rows[first:] if not row.comment]
    if not data or not numeric:
        raise InputError(f"{path} has no column of numbers. Check that it is the right file.")

    widths = collections.Counter(len(row.cells) for row in data)
    width = widths.most_common(1)[0][0]
    # A last column of occasional remarks is declared by its heading.
    if any(len(row.cells) >= max(widths) for row in rows[:first]):
        width = max(widths)
    numeric = [column for column in numeric if column < width]
    return Table(path, rows[:first], padded(path, data, width), numeric, decimal, delimiter)


def padded(path: Path | str, rows: list[Row], width: int) -> list[Row]:
    for row in rows:
        if len(row.cells) > width:
            raise InputError(
                f"{path}, row {row.line}, column {width + 1}: the row has {len(row.cells)} cells, "
                f"but the others have {width}. Remove the extra cell, or check the delimiter."
            )
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _heads_an_index(row: Row, below: list[Row]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, …, after an empty cell for its index."""
    return not row.cells[0] and _is_counting(row.cells[1:]) and _are_row_labels(below)


def _is_counting(cells: list[str]) -> bool:
    return cells[:1] in (["0"], ["1"]) and all(
        cell == str(number) for number, cell in enumerate(cells, int(cells[0]))
    )


def _are_row_labels(rows: list[Row]) -> bool:
    first = [row.cells[0] for row in rows if not row.comment][:_ROWS_THAT_SHOW_LABELS]
    return all(map(is_word, first)) or _is_counting(first)
