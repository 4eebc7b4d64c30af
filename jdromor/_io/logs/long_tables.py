"""Long text tables, a block at a time.

The two ends of the file show its layout. NumPy's parser then takes each block that is plainly
in that layout, and the reader of short tables takes the others, so the values and the errors
are the same as for a short table.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError
from jdromor._io.formats import text
from jdromor._io.formats.tables import Table, padded, read_table

_LINES_AT_EACH_END = 1100
_SWAP_MARKS = str.maketrans(".,", ",.")
_NOT_DATA = re.compile(r"^[^\S\n]*(#|%|//|```)", re.M)


class IrregularError(Exception):
    """The middle of the file is unlike its ends, so it must be read as a whole."""


class ParsedBlock(NamedTuple):
    """Rows that NumPy has parsed. They offer the requested columns as a `Table` does."""

    records: np.ndarray
    lines: np.ndarray
    swapped: bool  # points and commas changed places for NumPy's sake

    def numbers(self, columns: list[int], *, strict: bool = True) -> np.ndarray:
        return np.array([self.records[str(column)] for column in columns]).T

    def cells(self, column: int) -> list[str]:
        cells = [cell.strip().strip("'") for cell in self.records[str(column)].tolist()]
        return "\n".join(cells).translate(_SWAP_MARKS).split("\n") if self.swapped else cells


class LongTable(NamedTuple):
    """A table that is too long to hold as rows of text."""

    path: Path
    ends: Table  # the first and last rows, which show the layout
    line_count: int

    def blocks(self, numbers: list[int], words: list[int]) -> Iterator[Table | ParsedBlock]:
        """Yield the data rows, with numbers in the columns `numbers` and text in `words`."""
        ends, start = self.ends, self.ends.rows[0].line
        decimal_marks = r"\.|,0\d|-0,\d" if ends.delimiter == "," else r"[.,]"
        for first, block in text.read_blocks(self.path):
            if first < start:
                block, first = "\n".join(block.split("\n")[start - first :]), start
            if not block or block.isspace():
                continue
            if ends.decimal is None and re.search(decimal_marks, block):
                raise IrregularError
            if (parsed := self._parsed(block, first, numbers, words)) is not None:
                yield parsed
                continue
            rows = text.split_rows(self.path, block.split("\n"), ends.delimiter, first)
            rows = [row for row in rows if not row.comment]
            widest = max((len(row.cells) for row in rows), default=0)
            if widest > ends.width and any(len(row.cells) >= widest for row in ends.headings):
                raise IrregularError  # a column of remarks, which is empty at both ends
            if rows:
                yield ends.with_rows(padded(self.path, rows, ends.width))

    def _parsed(
        self, block: str, first: int, numbers: list[int], words: list[int]
    ) -> ParsedBlock | None:
        """Parse a block with NumPy, or return None if anything in it is out of the ordinary."""
        delimiter, width, swapped = self.ends.delimiter, self.ends.width, self.ends.decimal == ","
        has_marks = any(mark in block for mark in "#%/`")
        if (has_marks and _NOT_DATA.search(block)) or (swapped and delimiter == ","):
            return None
        lines = (block.translate(_SWAP_MARKS) if swapped else block).split("\n")
        places = np.arange(first, first + len(lines))
        if "" in lines:
            places, lines = places[[bool(line) for line in lines]], list(filter(None, lines))
        separator = None if delimiter == text.SPACED else delimiter
        unquoted = re.sub('"[^"]*"', "0", lines[0])
        blanks = range(width, len(unquoted.split(separator)))  # after delimiters at the end
        kinds = dict.fromkeys(range(width), "U1") | dict.fromkeys([*words, *blanks], "O")
        fields = [(str(c), "f8" if c in numbers else kind) for c, kind in kinds.items()]
        try:
            records = np.loadtxt(lines, fields, None, separator, quotechar='"', ndmin=1)
        except ValueError:
            return None
        is_plain = (
            len(records) == len(lines)
            and all(np.isfinite(records[str(column)]).all() for column in numbers)
            and not any("".join(records[str(column)]).strip() for column in blanks)
        )
        return ParsedBlock(records, places, swapped) if is_plain else None


def open_long(path: Path, decimal: str | None) -> LongTable | None:
    """Return None if the file is short, cannot be read twice, or has ends of an unclear layout."""
    latest: list[tuple[int, str]] = []
    for first, block in text.read_blocks(path) if path.is_file() else ():
        latest.append((first, block))
        while len(latest) > 1 and first - latest[1][0] >= _LINES_AT_EACH_END:
            del latest[0]
    tail = "\n".join(block for _, block in latest).split("\n")
    count, tail = latest[0][0] + len(tail) if latest else 0, tail[-_LINES_AT_EACH_END:]
    if count < 2 * _LINES_AT_EACH_END or len([*text.numbered(tail)]) < _LINES_AT_EACH_END // 4:
        return None
    head = list(itertools.islice(text.read_lines(path), _LINES_AT_EACH_END))
    try:
        ends = read_table(path, head + tail, decimal)
        ends.decimal = ends.decimal or ends.find_decimal(ends.numeric)
    except InputError:
        return None
    return LongTable(path, ends, count) if ends.rows[0].line < _LINES_AT_EACH_END / 2 else None
