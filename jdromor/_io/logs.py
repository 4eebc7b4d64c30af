"""Logs of inputs."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jdromor import _checks
from jdromor._errors import InputError, notify
from jdromor._io import binary, text
from jdromor._io.paths import as_path
from jdromor._io.tables import Table, read_table

_TIME_NAME = re.compile(
    r"(t|time.*|date.*|zeit.*|temps|tiempo|sec(ond)?s?|index|step|sample|k|n|unnamed.*)([\W_].*)?",
    re.IGNORECASE,
)
_TIMESTAMP = re.compile(r".*(\d:\d\d|\d[-/.]\w+[-/.]\d|\d [A-Za-z]{3,9},? \d).*")
# Random values rise through this many rows once in 40,000 logs.
_ROWS_THAT_PROVE_A_CLOCK = 8


class Log(NamedTuple):
    samples: np.ndarray
    period: float | None  # the usual step of the time column, if there is a numeric one


def load_samples(
    path: Any, columns: Sequence[str | int] | None = None, *, decimal: str | None = None
) -> np.ndarray:
    """Read a log of inputs, as (time, inputs), from delimited text, `.npy`, `.npz` or `.mat`.

    `columns` picks and orders the inputs, by heading or by position from 0. By default every
    column of numbers is taken, except a time column. `decimal` is "." or ",", for a file that
    leaves it open.
    """
    return read_log(path, columns, decimal).samples


def read_log(path: Any, columns: Sequence[str | int] | None, decimal: str | None) -> Log:
    path = as_path(path)
    if isinstance(columns, (str, int)):
        columns = [columns]
    if binary.is_binary(path):
        values = _checks.real_array(str(path), binary.read_array(path, ("u", "samples", "inputs")))
        values = values.reshape(-1, 1) if values.ndim < 2 or len(values) == 1 else values
        names = [""] * values.shape[1]
        if columns is not None:
            return Log(values[:, [_position(str(path), names, one) for one in columns]], None)
        return _without_clocks(str(path), values, names, list(range(len(names))))

    table = read_table(path, text.read_lines(path), decimal)
    if columns is not None:
        return Log(table.numbers([_position(str(path), table.names, one) for one in columns]), None)
    _report_text_columns(table)
    values = table.numbers(table.numeric)
    if (
        values.shape[1] > 1
        and list(values[0]) == list(range(values.shape[1]))
        and np.any(values % 1)
    ):
        notify(f"{path}: the first row counts the columns, so it is taken as a header.")
        values = values[1:]
    return _without_clocks(str(path), values, table.names, table.numeric)


def _label(names: list[str], column: int) -> str:
    return f"column {column + 1}" + (f" ({names[column]!r})" if names[column] else "")


def _position(source: str, names: list[str], column: str | int) -> int:
    if not isinstance(column, str):
        if not 0 <= _checks.whole_number("a column", column, 0) < len(names):
            raise InputError(
                f"{source} has only {len(names)} columns. Count them from 1 on the command line, "
                "and from 0 in Python."
            )
        return int(column)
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


def _report_text_columns(table: Table) -> None:
    for heading in table.headings[-1:]:
        if not heading.comment and len(heading.cells) == table.width + 1 and all(heading.cells):
            notify(f"{table.path}: {_label(heading.cells, table.width)} is empty, and is left out.")
    for column in sorted(set(range(table.width)) - set(table.numeric)):
        cells = [row.cells[column] for row in table.rows]
        stamps = [bool(_TIMESTAMP.fullmatch(cell)) for cell in cells]
        if 2 * sum(stamps) > len(cells) and not all(stamps):
            row = table.rows[stamps.index(False)]
            raise InputError(
                f"{table.place(row, column)}: {row.cells[column]!r} is not a time like the others. "
                "Delete the row if it is not a sample, or pick the input columns."
            )
        if any(cells) or table.names[column]:
            kind = "is taken as time" if all(stamps) else "does not hold numbers"
            notify(f"{table.path}: {_label(table.names, column)} {kind}, and is left out.")


def _without_clocks(source: str, values: np.ndarray, names: list[str], columns: list[int]) -> Log:
    kept, period = [], None
    for index, column in enumerate(columns):
        steps = np.diff(values[:, index])
        steps = -steps if steps.sum() < 0 else steps
        rising = len(values) >= _ROWS_THAT_PROVE_A_CLOCK and np.all(steps > 0)
        named = _TIME_NAME.fullmatch(names[column]) and np.all(steps >= 0) and steps.any()
        if rising or named:
            notify(f"{source}: {_label(names, column)} is taken as time, and is left out.")
            period = float(np.median(steps))
        else:
            kept.append(index)
    if not kept:
        raise InputError(f"{source} has only a time column. Pick the input columns explicitly.")
    return Log(values[:, kept], period)
