"""Long text tables, a block at a time.

The two ends of the file show its layout. NumPy's parser then takes each block that is plainly
in that layout, and the careful reader takes the others, so both give the same values and errors.
"""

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
    """Answers as a `Table` does, for the columns that were asked for."""

    records: np.ndarray
    lines: np.ndarray
    swapped: bool  # points and commas changed places for NumPy's sake

    def numbers(self, columns: list[int], *, strict: bool = True) -> np.ndarray:
        return np.array([self.records[str(column)] for column in columns]).T

    def cells(self, column: int) -> list[str]:
        cells = [cell.strip().strip("'") for cell in self.records[str(column)].tolist()]
        return "\n".join(cells).translate(_SWAP_MARKS).split("\n") if self.swapped else cells


class LongTable(NamedTuple):
    path: Path
    layout: Table  # of the first and last rows only
    line_count: int

    def blocks(self, numbers: list[int], words: list[int]) -> Iterator[Table | ParsedBlock]:
        """The data rows, ready to give the numbers in some columns and the text in others."""
        start, following = self.layout.rows[0].line, 1
        for block in text.read_blocks(self.path):
            lines = block.split("\n")
            first, following = following, following + len(lines)
            if first < start:
                lines, first = lines[start - first :], start
                block = "\n".join(lines)
            if not block or block.isspace():
                continue
            if self.layout.decimal is None and self._hints_at_decimals(block):
                raise IrregularError
            if (parsed := self._parsed(block, lines, first, numbers, words)) is not None:
                yield parsed
            elif (table := self._carefully(lines, first)).rows:
                yield table

    def _hints_at_decimals(self, block: str) -> bool:
        pattern = r"\.|,0\d|-0,\d" if self.layout.delimiter == "," else r"[.,]"
        return re.search(pattern, block) is not None

    def _parsed(
        self, block: str, lines: list[str], first: int, numbers: list[int], words: list[int]
    ) -> ParsedBlock | None:
        delimiter = self.layout.delimiter
        swapped = self.layout.decimal == ","
        has_marks = any(mark in block for mark in "#%/`")
        if (has_marks and _NOT_DATA.search(block)) or (swapped and delimiter == ","):
            return None
        places = np.arange(first, first + len(lines))
        if swapped:
            lines = block.translate(_SWAP_MARKS).split("\n")
        if "" in lines:
            places, lines = places[[bool(line) for line in lines]], list(filter(None, lines))
        kinds = dict.fromkeys(range(self.layout.width), "U1")
        kinds |= dict.fromkeys(words, "O") | dict.fromkeys(numbers, "f8")
        fields = [(str(column), kind) for column, kind in kinds.items()]
        if trailing := delimiter != text.SPACED and lines[0].rstrip(" ").endswith(delimiter):
            fields.append(("trailing", "O"))
        try:
            records = np.loadtxt(
                lines,
                fields,
                delimiter=None if delimiter == text.SPACED else delimiter,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        is_plain = (
            len(records) == len(lines)
            and all(np.isfinite(records[str(column)]).all() for column in numbers)
            and not (trailing and "".join(records["trailing"]).strip())
        )
        return ParsedBlock(records, places, swapped) if is_plain else None

    def _carefully(self, lines: list[str], first: int) -> Table:
        layout = self.layout
        rows = text.split_rows(self.path, lines, layout.delimiter, first)
        rows = [row for row in rows if not row.comment]
        widest = max((len(row.cells) for row in rows), default=0)
        if widest > layout.width and any(len(row.cells) >= widest for row in layout.headings):
            raise IrregularError  # a column of remarks, which is empty at both ends
        return layout.with_rows(padded(self.path, rows, layout.width))


def open_long(path: Path, decimal: str | None) -> LongTable | None:
    """None if the file is short, cannot be read twice, or its ends leave the layout in doubt."""
    if not path.is_file():
        return None
    head: list[str] = []
    latest: list[tuple[str, int]] = []
    count = 0
    for block in text.read_blocks(path, checked=False):  # the second reading checks
        if count < _LINES_AT_EACH_END:
            head += block.split("\n")
        latest.append((block, block.count("\n") + 1))
        count += latest[-1][1]
        while sum(size for _, size in latest[1:]) >= _LINES_AT_EACH_END:
            del latest[0]
    if count < 2 * _LINES_AT_EACH_END:
        return None
    tail = "\n".join(block for block, _ in latest).split("\n")[-_LINES_AT_EACH_END:]
    if len(text.numbered(tail)) < _LINES_AT_EACH_END // 4:
        return None
    try:
        layout = read_table(path, head[:_LINES_AT_EACH_END] + tail, decimal)
        layout.decimal = layout.decimal or layout.find_decimal(layout.numeric)
    except InputError:
        return None
    return LongTable(path, layout, count) if layout.rows[0].line < _LINES_AT_EACH_END / 2 else None
