"""Logs of inputs. JAX is not imported here: it weighs more than most logs."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError, notify
from jdromor._io.formats import binary, workbooks
from jdromor._io.formats.stored import Stored, Variables, choose_array, real_values
from jdromor._io.formats.tables import read_table
from jdromor._io.formats.text import read_lines, refuse_sheet
from jdromor._io.logs import clocks, outliers
from jdromor._io.logs.columns import Choice, Columns, from_table, label, position
from jdromor._io.logs.long_tables import IrregularError, open_long
from jdromor._io.paths import as_path
from jdromor._types import PathLike

_USUAL_NAMES = ("u", "samples", "inputs")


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
    """Read a log of inputs, as (time, inputs), from text, a workbook, `.npy`, `.npz` or `.mat`.

    `columns` picks and orders the inputs, by heading or by position from 0. By default every
    column of numbers is taken, except a time column. `decimal` is "." or ",", for a file that
    leaves it open. `sheet` names the sheet, or the variable, if the file holds several.
    """
    log = read_log(path, columns, decimal, sheet)
    if log.gap_notice:
        notify(log.gap_notice)
    return log.samples


def read_log(
    path: PathLike,
    columns: Sequence[str | int] | None,
    decimal: str | None,
    sheet: str | None = None,
) -> Log:
    path = as_path(path)
    choice = [columns] if isinstance(columns, (str, int)) else columns
    if choice is not None and len(choice) == 0:
        raise InputError("columns is empty; name the input columns, or leave it out.")
    read = _read_columns(path, choice, decimal, sheet)
    kept, timing = _without_clocks(path, read, drop=choice is None)
    samples = read.values if len(kept) == len(read.picked) else read.values[:, kept]
    labels, lines = [label(read.names, read.picked[index]) for index in kept], read.lines
    del read
    _report_outliers(path, samples, labels, lines)
    return Log(samples, timing.period, timing.gaps, _gap_notice(path, timing.gaps, lines))


def _read_columns(path: Path, choice: Choice, decimal: str | None, sheet: str | None) -> Columns:
    if workbooks.is_workbook(path):
        return from_table(workbooks.read_sheet(path, sheet, decimal, _USUAL_NAMES), choice)
    if binary.holds_variables(path):
        return _from_variables(path, binary.list_variables(path), sheet, choice)
    refuse_sheet(path, sheet)
    try:
        if (long := open_long(path, decimal)) is not None:
            return from_table(long, choice)
    except IrregularError:
        pass
    return from_table(read_table(path, read_lines(path), decimal), choice)


def _from_variables(path: Path, variables: Variables, name: str | None, choice: Choice) -> Columns:
    vectors = [one for one, stored in variables.items() if stored.size in stored.shape]
    timers = [one for one in vectors if clocks.is_time_name(one.rpartition(".")[2])]

    def is_lesser(one: str) -> bool:
        stored = variables[one]
        return stored.size == 1 or (one in timers and not _is_a_temperature(one, stored))

    name = choose_array(path, variables, name, _USUAL_NAMES, is_lesser)
    values = real_values(str(path), variables[name].read())
    if values.ndim == 3 and 1 in values.shape[:2] and values.shape[2] > 1:
        values = values.reshape(-1, values.shape[2]).T  # Simulink puts time last
    values = values.squeeze() if values.ndim > 2 else values
    if values.ndim > 2 or values.size == 0:
        raise InputError(
            f"{name} in {path} has shape {values.shape}; save it with one row for each time step "
            "and one column for each input."
        )
    values = values.reshape(-1, 1) if values.ndim < 2 or len(values) == 1 else values
    if values.shape[1] > 2 * len(values) and clocks.ticks_evenly(values[0]):
        values = values.T  # Simulink's To File block writes the time as the first row
    names = [""] * values.shape[1]
    picked = list(range(len(names)))
    if choice is not None:
        picked = [position(path, names, one) for one in choice]
    unpicked = {c: values[:, c] for c in range(len(names)) if c not in picked}
    timings = [
        clocks.timing_of("", values[:, c]) for c in clocks.find_clocks(names, unpicked, timed=False)
    ]
    for timer in timers:
        stored = variables[timer]
        if timer != name and stored.is_numeric and stored.size == len(values):
            times = np.ravel(stored.read()).astype(float)
            if clocks.find_clocks(["time"], {0: times}, timed=False):
                timings.insert(0, clocks.timing_of("time", times))
    return Columns(values[:, picked], np.arange(1, len(values) + 1), names, picked, timings)


def _is_a_temperature(name: str, stored: Stored) -> bool:
    is_ambiguous = bool(re.fullmatch(r"T(_.*)?", name.rpartition(".")[2]))
    return is_ambiguous and not clocks.ticks_evenly(np.ravel(stored.read()))


def _without_clocks(path: Path, read: Columns, *, drop: bool) -> tuple[list[int], clocks.Timing]:
    names, timings = read.names, list(read.timings)
    values = dict(zip(read.picked, read.values.T, strict=True))
    found = clocks.find_clocks(names, values, timed=read.timed)
    for column in found:
        if drop:
            is_guess = names[column] and not clocks.is_time_name(names[column])
            remedy = " If it is an input, pick the inputs with --columns (in Python, columns=)."
            notify(
                f"{path}: {label(names, column)} is taken as time, and is left out."
                + remedy * bool(is_guess)
            )
            timings.append(clocks.timing_of(names[column], values[column]))
        else:
            notify(f"{path}: {label(names, column)} looks like time, but was picked as an input.")
    kept = [index for index, column in enumerate(read.picked) if not (drop and column in found)]
    if not kept:
        raise InputError(f"{path} has only a time column. Pick the input columns explicitly.")
    best = max(timings, key=lambda one: (bool(one.period), bool(one.gaps)), default=clocks.Timing())
    return kept, best


def _report_outliers(path: Path, samples: np.ndarray, labels: list[str], lines: np.ndarray) -> None:
    if stray := outliers.stray_row(samples):
        notify(f"{path}: row {lines[stray[0]]} {stray[1]}. Delete it if it is not a sample.")
    for name, column in zip(labels, samples.T, strict=True):
        for code in outliers.missing_value_codes(column):
            rows = lines[column == code]
            notify(
                f"{path}: {name} is exactly {code:.7g} in {len(rows):,} of {len(lines):,} rows, "
                f"first in row {rows[0]}. That looks like a code for a missing value, but is read "
                "as data. If it is one, fill those cells in, or leave out the rows or the column."
            )


def _gap_notice(path: Path, gaps: tuple[int, ...], lines: np.ndarray) -> str | None:
    if not gaps:
        return None
    others = f", and in {len(gaps) - 1:,} more places" if len(gaps) > 1 else ""
    return (
        f"{path}: the time has a gap or a step back before row {lines[gaps[0]]} (sample "
        f"{gaps[0]}, counting from 0){others}. The rows are taken as evenly spaced, which matters "
        "if the inputs are correlated in time. Resample the log, or use a stretch without gaps."
    )
