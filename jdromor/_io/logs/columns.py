"""From a table, short or long, to the columns of a log that were asked for."""

import operator
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from jdromor._errors import InputError, notify
from jdromor._io.formats.tables import Table, column_label
from jdromor._io.logs import clocks, timestamps
from jdromor._io.logs.long_tables import LongTable

Choice: TypeAlias = Sequence[str | int] | None
"""The input columns, by heading or by position from 0. None takes every column of numbers."""

_ROWS_THAT_SHOW_A_CLOCK = 200


class Columns(NamedTuple):
    """The picked columns of a log, and whatever else in the file may tell the time."""

    values: np.ndarray  # (rows, picked)
    lines: np.ndarray  # the number of each row in the file
    names: list[str]  # of every column in the file
    picked: list[int]
    unpicked: dict[int, np.ndarray]  # other columns that may be clocks; a faulty cell is NaN
    timings: list[clocks.Timing]  # from timestamps, another variable or the header


def position(source: Path | str, names: list[str], column: str | int) -> int:
    """Return the position from 0 of a column that the user has named or numbered."""
    if not isinstance(column, str):
        if isinstance(column, bool) or not hasattr(column, "__index__") or column < 0:
            raise InputError(f"a column is {column!r}; give a whole number of at least 0.")
        if column >= len(names):
            raise InputError(
                f"{source} has only {len(names)} columns. Count them from 1 on the command line, "
                "and from 0 in Python."
            )
        return operator.index(column)
    alike = [i for i, name in enumerate(names) if name.lower() == column.strip().lower()]
    if len(matches := [i for i in alike if names[i] == column] or alike) != 1:
        known = ", ".join(map(repr, names)) if any(names) else "none"
        raise InputError(
            f"{source} has {len(matches) or 'no'} columns named {column!r} (headings: {known}). "
            "Use a heading that occurs once, or a column number."
        )
    return matches[0]


def from_table(source: Table | LongTable, choice: Choice) -> Columns:
    """Read the picked columns, with any columns that tell the time, a block of rows at a time."""
    table = source if isinstance(source, Table) else source.ends
    names, picked = _pick(table, choice)
    others = sorted(set(table.numeric) - set(picked))
    head = table.with_rows(table.rows[:_ROWS_THAT_SHOW_A_CLOCK]).numbers(others, strict=False)
    found = clocks.find_clocks(names, dict(zip(others, head.T, strict=True)))
    timers = [column for clock in found for column in clock.columns]
    words = sorted(set(range(table.width)) - {*table.numeric, *picked})
    texts = {column: timestamps.TextColumn() for column in words}

    capacity = len(table.rows) if isinstance(source, Table) else source.line_count
    values = np.empty((capacity, len(picked)), order="F")
    times, lines = np.empty((capacity, len(timers))), np.empty(capacity, np.uint32)
    count, fault = 0, None
    for block in [source] if isinstance(source, Table) else source.blocks(picked + timers, words):
        rows = slice(count, count := count + len(block.lines))
        lines[rows] = block.lines
        for column in words:
            texts[column].add(block.cells(column), block.lines)
        try:
            values[rows] = block.numbers(picked)
        except InputError as error:  # a fault in a time column explains more, so it goes first
            fault = fault or error
        if timers:
            times[rows] = block.numbers(timers, strict=False)
    if choice is None:
        _report_text_columns(table, texts)
    if fault is not None:
        raise fault

    if line := table.short_line:
        notify(f"{table.path}: row {line} has too few cells for data, and is passed over.")
    rows = slice(0, count)
    is_counting = len(picked) > 1 and set((values[0] - picked).tolist()) in ({0}, {1})
    if is_counting and not table.name_rows and any(np.any(one % 1) for one in values[rows].T):
        notify(f"{table.path}: the first row counts the columns, so it is taken as a header.")
        rows = slice(1, count)
    timings = [
        min(
            (clocks.timing_of("time", times[rows]) for times in readings),
            key=lambda timing: (len(timing.gaps), timing.period or 0),
        )
        for readings in timestamps.readings(list(texts.values()))
    ]
    unpicked = dict(zip(timers, times[rows].T, strict=True))
    return Columns(values[rows], lines[rows], names, picked, unpicked, timings)


def _pick(table: Table, choice: Choice) -> tuple[list[str], list[int]]:
    """Return the heading that has the chosen names, and the positions of the chosen columns."""
    if choice is None:
        return table.names, table.numeric
    wanted = {one.strip().lower() for one in choice if isinstance(one, str)}
    headings = [table.names, *table.name_rows, *(row.cells for row in table.wider_headings)]
    names = next((row for row in headings if wanted <= {name.lower() for name in row}), table.names)
    picked = [position(table.path, names, one) for one in choice]
    if max(picked) >= table.width:
        raise InputError(
            f"{table.path}: {column_label(names, max(picked))} is empty. Pick another."
        )
    return names, picked


def _report_text_columns(table: Table, texts: dict[int, timestamps.TextColumn]) -> None:
    empty = {column: timestamps.TextColumn() for column in range(table.width, len(table.names))}
    for column, one in (texts | empty).items():
        if one.holds_times and one.first_other:
            line, cell = one.first_other
            raise InputError(
                f"{table.place(line, column)}: {cell!r} is not a time like the others. Delete the "
                "row if it is not a sample, or pick the input columns."
            )
        if not one.is_blank or table.names[column]:
            kind = "is taken as time" if one.holds_times else "does not hold numbers"
            label = column_label(table.names, column)
            notify(
                f"{table.path}: {label} {'is empty' if one.is_blank else kind}, and is left out."
            )
