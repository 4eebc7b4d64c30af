"""Tables of numbers as people save them: with titles, headers, labels and local notation."""

import re
from collections import Counter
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
    """Data rows of equal width, and the rows above them, which are called its headings."""

    path: Path | str
    headings: list[Row]
    rows: list[Row]
    numeric: list[int]  # the columns that hold numbers
    decimal: str | None  # None while no cell has needed it
    delimiter: str  # empty for a sheet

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
        """The headings that could name the columns, with the likeliest first."""
        found = []
        for _, cells, _ in sorted(self.headings, key=lambda r: (r.comment, not _are_names(r))):
            if len(cells) == self.width - 1 and self.labelled:
                cells = ["", *cells]  # R leaves the row labels without a heading
            if len(cells) == self.width and all(cells[i] for i in self.numeric if i):
                found.append(cells)
        wider = [row.cells for row in self.wider_headings[-1:] if not row.comment]
        are_settings = any(is_number(cell) for cells in found for cell in cells)  # as in LabVIEW
        return wider + found if are_settings and found[0][0] else found + wider

    @property
    def wider_headings(self) -> list[Row]:
        """The headings that could name further columns, which have no cells."""
        # Between spaces an empty cell leaves no trace, so there the names cannot be matched.
        headings = self.headings if self.delimiter != text.SPACED else []
        return [row for row in headings if len(row.cells) > self.width and _are_names(row)]

    @property
    def short_line(self) -> int | None:
        """The last line above the data, if it could be a row of data that was cut short."""
        for line, cells, comment in self.headings[-1:]:
            known = [cells[column] for column in self.numeric if column < len(cells)]
            if not comment and 0 < len(known) < len(self.numeric) and all(map(is_number, known)):
                return line
        return None

    @property
    def names(self) -> list[str]:
        return self.name_rows[0] if self.name_rows else [""] * self.width

    def with_rows(self, rows: list[Row]) -> "Table":
        """Return a table of other rows under the same names."""
        part = replace(self, rows=rows)
        part.name_rows = self.name_rows
        return part

    @property
    def lines(self) -> np.ndarray:
        return np.array([row.line for row in self.rows], int)

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def place(self, line: int, column: int) -> str:
        return f"{self.path}, row {line}, {column_label(self.names, column)}"

    def numbers(self, columns: list[int], *, strict: bool = True) -> np.ndarray:
        """Parse some columns. A cell that is no number is an error if `strict`, and else NaN."""
        self.decimal = self.decimal or self.find_decimal(columns if strict else [])
        point = self.decimal or "."
        plain = str.maketrans(dict.fromkeys(".,' ’") | {point: ".", "d": "e", "D": "e"})
        cells = (row.cells[column] for row in self.rows for column in columns)
        valid = (x.translate(plain) if NOTATIONS[point].fullmatch(x) else "nan" for x in cells)
        values = np.fromiter(map(float, valid), float).reshape(len(self.rows), len(columns))
        for i, j in np.argwhere(strict & ~np.isfinite(values))[:1]:
            row, column = self.rows[i], columns[j]
            raise InputError(f"{self.place(row.line, column)}: {fault(row.cells[column], point)}")
        return values

    def find_decimal(self, columns: list[int]) -> str | None:
        """Return the decimal mark of the first number that can be read in one way only."""
        ambiguous = None
        for row in self.rows:
            for column in dict.fromkeys(columns + self.numeric):
                cell = row.cells[column]
                fits = [point for point, notation in NOTATIONS.items() if notation.fullmatch(cell)]
                if len(fits) == 1:
                    return fits[0]
                if fits and column in columns and re.search("[.,]", cell):
                    ambiguous = ambiguous or (row, column)
        if ambiguous:
            row, column = ambiguous
            raise AmbiguityError(
                f"{self.place(row.line, column)}: {row.cells[column]!r} is ambiguous, since its "
                f"mark could be decimal or separate thousands. {_DECIMAL_REMEDY}."
            )
        return None


def column_label(names: list[str], column: int) -> str:
    return f"column {column + 1}" + (f" ({names[column]!r})" if names[column] else "")


def number_rows(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not row.comment and any(map(is_number, row.cells))]


def read_table(
    path: Path, lines: list[str], decimal: str | None = None, width: int | None = None
) -> Table:
    """Read delimited text. `width`, the expected number of columns, only settles an ambiguity."""
    delimiter = text.find_delimiter(lines)
    rows = text.split_rows(path, lines, delimiter)
    if delimiter == "," and _is_one_column(path, rows, decimal, width):
        delimiter, decimal = ";", ","
        rows = text.split_rows(path, lines, delimiter)
    elif delimiter == ",":
        _refuse_split_numbers(path, rows)
    return arrange(path, rows, decimal, delimiter)


def _was_split(row: Row) -> bool:
    """Whether a comma has cut a decimal in two. No one writes the whole numbers -0 or 05."""
    return bool(re.search(r"(^|,)(-0,\d+|-?\d+,0\d+)(,|$)", ",".join(row.cells)))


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


def arrange(path: Path | str, rows: list[Row], decimal: str | None, delimiter: str = "") -> Table:
    """Tell the headings from the data, and the columns of numbers from the rest."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}; use '.' or ','.")
    # Where commas divide cells, or there are none, 1.234 is a decimal. Beside semicolons, 1,234 is.
    marks = {mark for row in rows[len(rows) // 2 :] for mark in ".," if mark in "".join(row.cells)}
    if decimal is None and marks == ({","} if delimiter == ";" else {"."}):
        decimal = marks.pop()
    if not (late := number_rows(rows)):
        raise InputError(f"{path} holds no numbers. Check that it is the right file.")
    late = late[len(late) // 2 :][-500:]
    numbers, words = (
        Counter(column for row in late for column, cell in enumerate(row.cells) if is_kind(cell))
        for is_kind in (is_number, is_word)
    )
    numeric = sorted(column for column, count in numbers.items() if count >= words[column])
    first = _preamble_length(rows, late, numeric)
    data = [row for row in rows[first:] if not row.comment]
    if not data or not numeric:
        raise InputError(f"{path} has no column of numbers. Check that it is the right file.")
    # A last column of occasional remarks is declared by its heading.
    width = max(len(row.cells) for row in data)
    if not any(len(row.cells) >= width for row in rows[:first]):
        width = _usual_width(data)
    numeric = [column for column in numeric if column < width]
    return Table(path, rows[:first], padded(path, data, width), numeric, decimal, delimiter)


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def _are_names(row: Row) -> bool:
    """Whether a row has text and no number."""
    return any(row.cells) and not any(map(is_number, row.cells))


def _preamble_length(rows: list[Row], sample: list[Row], numeric: list[int]) -> int:
    """Count the rows above the data. `sample` holds rows that are surely data.

    A row with numbers belongs to the preamble if text follows it, or if it is plainly unlike the
    data. Otherwise, and always just below the columns' names, it is data with a fault to report.
    """
    length, width = 0, _usual_width(sample)
    texts = {c for row in sample for c, cell in enumerate(row.cells) if cell[:1].isalpha()}
    for index, row in enumerate(rows):
        cells, above = dict(enumerate(row.cells)), rows[max(index - 1, 0) : index]
        has_numbers = any(cells.get(c) and not is_word(cells[c]) for c in numeric)
        # pandas heads unnamed columns 0, 1, 2, …, after an empty cell for its index.
        is_count = not cells.get(0) and _is_counting(row.cells[1:])
        if row.comment or not has_numbers or (is_count and _are_row_labels(rows[index + 1 :])):
            length = index + 1
            continue
        words = sum(  # where the data has none; a timestamp begins with a digit
            is_word(cell) and (c in numeric or (c not in texts and cell[0].isalpha()))
            for c, cell in enumerate(row.cells[:width])
        )
        is_short, has_other_width = len(cells) <= numeric[-1], len(cells) != width
        if not words and not is_short:
            break
        if any(_are_names(one) and len(one.cells) in (width, len(cells)) for one in above):
            continue
        is_text = words and (has_other_width or (words > 1 and (above or is_word(cells[0]))))
        follows_text = length == index > 0 and any(map(is_word, above[0].cells))
        if is_text or (not words and follows_text):
            length = index + 1
    return length


def padded(path: Path | str, rows: list[Row], width: int) -> list[Row]:
    """Fill short rows up with empty cells, and refuse long ones."""
    for row in rows:
        if len(row.cells) > width:
            raise InputError(
                f"{path}, row {row.line}, column {width + 1}: the row has {len(row.cells)} cells, "
                f"but the others have {width}. Remove the extra cell, or check the delimiter."
            )
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _is_counting(cells: list[str]) -> bool:
    return any(cells and cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))


def _are_row_labels(rows: list[Row]) -> bool:
    first = [row.cells[0] for row in rows if not row.comment][:_ROWS_THAT_SHOW_LABELS]
    return all(map(is_word, first)) or _is_counting(first)
