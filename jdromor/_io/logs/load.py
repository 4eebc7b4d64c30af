"""Reading a log of inputs. JAX is not imported here, since it takes more memory than most logs."""

import contextlib
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError, notify
from jdromor._io.formats import binary, text, workbooks
from jdromor._io.formats.tables import column_label, read_table
from jdromor._io.logs import clocks, outliers
from jdromor._io.logs.arrays import USUAL_NAMES, from_variables, from_wrapped_text
from jdromor._io.logs.columns import Choice, Columns, from_table
from jdromor._io.logs.long_tables import IrregularError, open_long
from jdromor._io.paths import as_path
from jdromor._types import PathLike


class Log(NamedTuple):
    samples: np.ndarray
    period: float | None  # the usual step of the time column, if there is one
    gaps: tuple[int, ...] = ()  # the samples that follow a gap in time, or a step backwards
    gap_notice: str | None = None  # names the first of them, and the remedy


def load_samples(
    path: PathLike,
    columns: Sequence[str | int] | None = None,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
) -> np.ndarray:
    """Read a log of inputs from text, a workbook, `.npy`, `.npz` or `.mat`.

    Args:
        path: The file.
        columns: The inputs in their order, by heading or by position from 0. By default every
            column of numbers is taken, except those that tell the time.
        decimal: "." or ",", for a file that leaves it open.
        sheet: The sheet or the variable to read, if the file holds several.

    Returns:
        An array with a row for each time step, in the file's order, and a column for each input.
    """
    log = read_log(path, columns, decimal, sheet)
    if log.gap_notice:
        notify(log.gap_notice)
    return log.samples


def read_log(path: PathLike, columns: Choice, decimal: str | None, sheet: str | None = None) -> Log:
    """Read a log with its timing. The caller decides whether to issue the notice about gaps."""
    path = as_path(path)
    choice = [columns] if isinstance(columns, (str, int)) else columns
    if choice is not None and len(choice) == 0:
        raise InputError("columns is empty; name the input columns, or leave it out.")
    read = _read_columns(path, choice, decimal, sheet)
    kept, timing = _separate_clocks(path, read, drop=choice is None)
    samples = read.values if len(kept) == len(read.picked) else read.values[:, kept]
    labels, lines = [column_label(read.names, read.picked[index]) for index in kept], read.lines
    del read
    outliers.report(path, samples, labels, lines)
    if timing.is_reversed:
        notify(
            f"{path}: the time runs backwards, with the newest row first. The rows are used in "
            "that order, which matters if the inputs are correlated in time. Reverse them."
        )
    if not (gaps := timing.gaps):
        return Log(samples, timing.period)
    others = f", and in {len(gaps) - 1:,} more places" if len(gaps) > 1 else ""
    notice = (
        f"{path}: the time has a gap or a step back before row {lines[gaps[0]]} (sample "
        f"{gaps[0]}, counting from 0){others}. The rows are taken as evenly spaced, which matters "
        "if the inputs are correlated in time. Resample the log, or use a stretch without gaps."
    )
    return Log(samples, timing.period, gaps, notice)


def _read_columns(path: Path, choice: Choice, decimal: str | None, sheet: str | None) -> Columns:
    if workbooks.is_workbook(path):
        return from_table(workbooks.read_sheet(path, sheet, USUAL_NAMES).table(decimal), choice)
    if binary.holds_variables(path):
        return from_variables(path, binary.list_variables(path), sheet, choice)
    text.refuse_sheet(path, sheet)
    ahead, lines = itertools.tee(text.read_lines(path))  # a pipe can be read only once
    if wrapped := from_wrapped_text(path, ahead, choice):
        return wrapped
    with contextlib.suppress(IrregularError):
        if (long := open_long(path, decimal)) is not None:
            return from_table(long, choice)
    return from_table(read_table(path, list(lines), decimal), choice)


def _separate_clocks(path: Path, read: Columns, *, drop: bool) -> tuple[list[int], clocks.Timing]:
    """Return the places of the inputs among the picked columns, and the most informative timing."""
    names, timings, dropped = read.names, list(read.timings), set()
    columns = read.unpicked | dict(zip(read.picked, read.values.T, strict=True))
    for clock in clocks.find_clocks(names, columns, timed=any(one.period for one in timings)):
        picked = [column for column in clock.columns if column in read.picked]
        label = f"the date in columns {', '.join(str(column + 1) for column in picked)}"
        label = f"{path}: {column_label(names, picked[0]) if len(picked) == 1 else label}"
        if drop:
            is_guess = names[picked[0]] and not clocks.is_time_name(names[picked[0]])
            remedy = " If it is an input, pick the inputs with --columns (in Python, columns=)."
            notify(f"{label} is taken as time, and is left out.{remedy if is_guess else ''}")
            dropped |= set(picked)
        elif picked:
            notify(f"{label} looks like time, but was picked as an input.")
        timings += [clock.timing] if drop or not picked else []
    if not (kept := [index for index, column in enumerate(read.picked) if column not in dropped]):
        raise InputError(f"{path} has only a time column. Pick the input columns explicitly.")
    timings.append(clocks.Timing())
    return kept, max(timings, key=lambda one: (bool(one.period), bool(one.gaps), one.is_reversed))
