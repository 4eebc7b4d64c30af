"""From a table, short or long, to the columns of a log that were asked for."""

import operator
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from jdromor._errors import InputError, notify
from jdromor._io.formats.tables import Table
from jdromor._io.logs import clocks, stamps
from jdromor._io.logs.long_tables import LongTable, ParsedBlock

Choice: TypeAlias = Sequence[str | int] | None

_ROWS_THAT_SHOW_A_CLOCK = 200


class Columns(NamedTuple):
    values: np.ndarray  # (rows, picked)
    lines: np.ndarray
    names: list[str]  # of every column in the file
    picked: list[int]
    timings: list[clocks.Timing]  # from the clocks that are not among the picked columns

    @property
    def timed(self) -> bool:
        return any(timing.period for timing in self.timings)


def label(names: list[str], column: int) -> str:
    return f"column {column + 1}" + (f" ({names[column]!r})" if names[column] else "")


def position(source: Path | str, names: list[str], column: str | int) -> int:
    if not isinstance(column, str):
        if isinstance(column, bool) or not hasattr(column, "__index__") or column < 0:
            raise InputError(f"a column is {column!r}; give a whole number of at least 0.")
        if column >= len(names):
            raise InputError(
                f"{source} has only {len(names)} columns. Count them from 1 on the command line, "
                "and from 0 in Python."
            )
        return operator.index(column)
    matches = [i for i, name in enumerate(names) if name == column]
    matches = matches or [
        i for i, name in enumerate(names) if name.lower() == column.strip().lower()
    ]
    if len(matches) != 1:
        known = ", ".join(map(repr, names)) if any(names) else "none"
        raise InputError(
            f"{source} has {len(matches) or 'no'} columns named {column!r} (headings: {known}). "
            "Use a heading that occurs once, or a column number."
        )
    return matches[0]


class _TextColumn:
    """What a column of text has held so far."""

    def __init__(self, column: int) -> None:
        self.column = column
        self.is_blank = True
        self.first_misfit: tuple[int, str] | None = None
        self.stamp_count = 0
        self.parts: list[stamps.Stamps] = []

    def add(self, block: Table | ParsedBlock) -> None:
        cells = block.cells(self.column)
        found = stamps.read_stamps(cells)
        self.is_blank &= not any(cells)
        self.stamp_count += int(found.is_stamp.sum())
        if self.first_misfit is None and not found.is_stamp.all():
            row = int(found.is_stamp.argmin())
            self.first_misfit = int(block.lines[row]), cells[row]
        self.parts.append(found)


def from_table(source: Table | LongTable, choice: Choice) -> Columns:
    table = source if isinstance(source, Table) else source.layout
    names, picked = _pick(table, choice)
    timers = _clocks_beside(table, names, picked)
    words = sorted(set(range(table.width)) - {*table.numeric, *picked})
    texts = [_TextColumn(column) for column in words]
    blocks: Iterable[Table | ParsedBlock]
    if isinstance(source, Table):
        capacity, blocks = len(table.rows), [source]
    else:
        capacity, blocks = source.line_count, source.blocks(picked + timers, words)

    values = np.empty((capacity, len(picked)), order="F")
    times, lines = np.empty((capacity, len(timers))), np.empty(capacity, np.uint32)
    count, fault = 0, None
    for block in blocks:
        rows = slice(count, count := count + len(block.lines))
        lines[rows] = block.lines
        for column in texts:
            column.add(block)
        try:
            values[rows] = block.numbers(picked)
        except InputError as error:  # a fault in a time column explains more, so it goes first
            fault = fault or error
        if timers:
            times[rows] = block.numbers(timers, strict=False)
    if choice is None:
        _report_text_columns(table, texts, count)
    if fault is not None:
        raise fault

    rows = slice(0, count)
    if not table.name_rows and _counts_columns(values[rows], picked):
        notify(f"{table.path}: the first row counts the columns, so it is taken as a header.")
        rows = slice(1, count)
    timings = [
        clocks.timing_of(names[c], one) for c, one in zip(timers, times[rows].T, strict=True)
    ]
    return Columns(values[rows], lines[rows], names, picked, _stamp_timings(texts, rows) + timings)


def _pick(table: Table, choice: Choice) -> tuple[list[str], list[int]]:
    if choice is None:
        return table.names, table.numeric
    wanted = {one.strip().lower() for one in choice if isinstance(one, str)}
    fits = (row for row in table.name_rows if wanted <= {name.lower() for name in row})
    names = next(fits, table.names)
    return names, [position(table.path, names, one) for one in choice]


def _clocks_beside(table: Table, names: list[str], picked: list[int]) -> list[int]:
    """Columns that are not inputs may hold anything, so a fault in them is no error."""
    others = sorted(set(table.numeric) - set(picked))
    head = table.with_rows(table.rows[:_ROWS_THAT_SHOW_A_CLOCK])
    values = head.numbers(others, strict=False).T
    known = {c: one[np.isfinite(one)] for c, one in zip(others, values, strict=True)}
    return clocks.find_clocks(names, known, timed=False)


def _stamp_timings(texts: list[_TextColumn], rows: slice) -> list[clocks.Timing]:
    found = [stamps.joined(one.parts) for one in texts if 2 * one.stamp_count > rows.stop]
    dates = [one for one in found if np.isfinite(one.days).any()]
    hours = [one for one in found if not np.isfinite(one.days).any()]
    if dates and hours:  # the date in one column, and the time of day in another
        found = [dates[0]._replace(seconds=hours[0].seconds)]
    return [
        min(
            (clocks.timing_of("time", times[rows]) for times in one.readings()),
            key=lambda timing: (len(timing.gaps), timing.period or 0),
        )
        for one in found
    ]


def _counts_columns(values: np.ndarray, columns: list[int]) -> bool:
    offsets = set((values[0] - columns).tolist())
    return len(columns) > 1 and offsets in ({0}, {1}) and any(np.any(one % 1) for one in values.T)


def _report_text_columns(table: Table, texts: list[_TextColumn], count: int) -> None:
    for heading in table.headings[-1:]:
        if not heading.comment and len(heading.cells) == table.width + 1 and all(heading.cells):
            notify(f"{table.path}: {label(heading.cells, table.width)} is empty, and is left out.")
    for one in texts:
        if 2 * one.stamp_count > count and one.first_misfit:
            line, cell = one.first_misfit
            raise InputError(
                f"{table.place(line, one.column)}: {cell!r} is not a time like the others. "
                "Delete the row if it is not a sample, or pick the input columns."
            )
        if not one.is_blank or table.names[one.column]:
            kind = "does not hold numbers" if one.first_misfit else "is taken as time"
            notify(f"{table.path}: {label(table.names, one.column)} {kind}, and is left out.")
