"""Logs of inputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jdromor import _checks
from jdromor._errors import InputError, notify
from jdromor._io import binary, clocks, text
from jdromor._io.paths import as_path
from jdromor._io.tables import Table, read_table

_ROWS_THAT_SHOW_A_STRAY = 30


class Log(NamedTuple):
    samples: np.ndarray
    period: float | None  # the usual step of the time column, if there is one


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
    period = None
    if binary.is_binary(path):
        values = _checks.real_array(str(path), binary.read_array(path, ("u", "samples", "inputs")))
        values = values.reshape(-1, 1) if values.ndim < 2 or len(values) == 1 else values
        names = [""] * values.shape[1]
        picked = list(range(len(names)))
        if columns is not None:
            picked = [_position(str(path), names, one) for one in columns]
        values, lines = values[:, picked], list(range(1, len(values) + 1))
    else:
        table = read_table(path, text.read_lines(path), decimal)
        names, picked = table.names, table.numeric
        if columns is None:
            _report_text_columns(table)
        else:
            wanted = {one.strip().lower() for one in columns if isinstance(one, str)}
            fits = (row for row in table.name_rows if wanted <= {name.lower() for name in row})
            names = next(fits, names)
            picked = [_position(str(path), names, one) for one in columns]
        values, lines = table.numbers(picked), [row.line for row in table.rows]
        if not table.name_rows and _counts_columns(values, picked):
            notify(f"{path}: the first row counts the columns, so it is taken as a header.")
            values, lines = values[1:], lines[1:]
        period = clocks.step_beside(table, names, picked)
    log = _without_clocks(str(path), values, names, picked, drop=columns is None)
    _report_stray_row(str(path), log.samples, lines)
    return Log(log.samples, log.period or period)


def _counts_columns(values: np.ndarray, columns: list[int]) -> bool:
    offsets = set((values[0] - columns).tolist())
    return len(columns) > 1 and offsets in ({0}, {1}) and bool(np.any(values % 1))


def _report_stray_row(source: str, samples: np.ndarray, lines: list[int]) -> None:
    """Channel numbers, totals and overload codes look like samples, and swamp the covariance."""
    if len(samples) < _ROWS_THAT_SHOW_A_STRAY or samples.ndim != 2:
        return
    squares = (samples - samples.mean(axis=0)) ** 2
    shares = (squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)).max(axis=1)
    totals = samples[:-1].sum(axis=0)
    if shares.max() > 0.9:
        row, fault = int(shares.argmax()), "holds over 90% of an input's variance"
    elif np.any(totals % 1) and np.allclose(samples[-1], totals, rtol=1e-4, atol=0):
        row, fault = -1, "is the total of the others"
    else:
        return
    notify(f"{source}: row {lines[row]} {fault}. Delete it if it is not a sample.")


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
        stamps = [bool(clocks.TIMESTAMP.fullmatch(cell)) for cell in cells]
        if 2 * sum(stamps) > len(cells) and not all(stamps):
            row = table.rows[stamps.index(False)]
            raise InputError(
                f"{table.place(row, column)}: {row.cells[column]!r} is not a time like the others. "
                "Delete the row if it is not a sample, or pick the input columns."
            )
        if any(cells) or table.names[column]:
            kind = "is taken as time" if all(stamps) else "does not hold numbers"
            notify(f"{table.path}: {_label(table.names, column)} {kind}, and is left out.")


def _without_clocks(
    source: str, values: np.ndarray, names: list[str], columns: list[int], *, drop: bool
) -> Log:
    kept, period = [], None
    for index, column in enumerate(columns):
        is_clock = clocks.is_clock(names[column], values[:, index])
        if is_clock and drop:
            notify(f"{source}: {_label(names, column)} is taken as time, and is left out.")
            period = period or clocks.step_of(names[column], values[:, index])
            continue
        if is_clock:
            notify(
                f"{source}: {_label(names, column)} looks like time, but was picked as an input."
            )
        kept.append(index)
    if not kept:
        raise InputError(f"{source} has only a time column. Pick the input columns explicitly.")
    return Log(values[:, kept], period)
