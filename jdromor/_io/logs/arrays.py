"""Logs that are not tables of text: arrays in binary files, and one signal wrapped over lines."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jdromor._errors import InputError, notify
from jdromor._io.formats import text
from jdromor._io.formats.cells import FORTRAN_NUMBER, fortran_float
from jdromor._io.formats.variables import Variables, choose_array, field_of
from jdromor._io.logs import clocks
from jdromor._io.logs.columns import Choice, Columns, position

USUAL_NAMES = ("u", "samples", "inputs")

# Between two numbers there is a space, or a sign where fields of a fixed width touch.
_NUMBERS = re.compile(rf"\s*((?>{FORTRAN_NUMBER.pattern})(\s+|(?=[-+]\d*\.)|$))+")
_NOUN = "npts|points|samples|values"
_COUNT = re.compile(rf"(?:{_NOUN}) *[=:] *(\d+)|(?<![\d.])(\d+) +(?:[\d.]+ +npts|{_NOUN})", re.I)
_STEP = re.compile(r"\bdt *[=:] *(\d*\.?\d+(?:e[-+]?\d+)?)(?! *[mu]s)|(\d*\.\d+) +npts, *dt", re.I)
_LINES_IN_A_HEADER = 100


def from_variables(path: Path, variables: Variables, name: str | None, choice: Choice) -> Columns:
    """Read the log among a file's variables, and its timing from a vector such as `t`."""
    vectors = [one for one, v in variables.items() if v.is_numeric and v.size in v.shape]
    times = {one: variables[one] for one in vectors if clocks.is_time_name(field_of(one))}

    def is_likely(one: str) -> bool:
        if one in times and re.fullmatch(r"T(_.*)?", field_of(one)):  # it may be a temperature
            return not clocks.ticks_evenly(np.ravel(times[one].read()))
        return variables[one].size > 1 and one not in times

    name = choose_array(path, variables, name, USUAL_NAMES, is_likely)
    values = variables[name].read()
    if (
        not isinstance(values, np.ndarray)
        or np.iscomplexobj(values)
        or not np.isfinite(values).all()
    ):
        from jdromor import _checks  # slow to import, and seldom needed

        values = np.asarray(_checks.real_array(str(path), values))
    if values.ndim == 3 and 1 in values.shape[:2] and values.shape[2] > 1:
        values = values.reshape(-1, values.shape[2]).T  # Simulink puts time last
    values = values.squeeze() if values.ndim > 2 else values
    if values.ndim > 2:
        raise InputError(
            f"{name} in {path} has shape {values.shape}; save it with one row for each time step "
            "and one column for each input."
        )
    values = values.reshape(-1, 1) if values.ndim < 2 or len(values) == 1 else values
    if values.shape[1] > 2 * len(values) and clocks.ticks_evenly(values[0]):
        values = values.T  # Simulink's To File block writes the time as the first row
    fitting = (v.read() for one, v in times.items() if one != name and v.size == len(values))
    found = (clocks.find_clocks(["time"], {0: np.ravel(one).astype(float)}) for one in fitting)
    timings = [clock.timing for one in found for clock in one]
    return _columns(path, values, np.arange(1, len(values) + 1), choice, timings)


def from_wrapped_text(path: Path, lines: Iterator[str], choice: Choice) -> Columns | None:
    """Read one signal with several values on each line, as in a PEER earthquake record.

    Such a file is known by a header that counts the values. Return None for any other file.
    """
    filled = text.numbered(lines)
    head = list(itertools.islice(filled, _LINES_IN_A_HEADER))
    start = next((k for k, (_, line) in enumerate(head) if _NUMBERS.fullmatch(line)), 0)
    header = "\n".join(line for _, line in head[:start])
    if not (stated := max(_COUNT.finditer(header), key=_is_npts, default=None)):
        return None
    count, per_line = int(stated[1] or stated[2]), len(FORTRAN_NUMBER.findall(head[start][1]))
    needed, is_peer = -(-count // per_line), _is_npts(stated)
    has_names = not is_peer and len(head[start - 1][1].lstrip("#%").split()) == per_line
    if per_line == 1 or (has_names and not _COUNT.search(head[start - 1][1])):
        return None
    rows = list(itertools.islice(itertools.chain(head[start:], filled), needed + 1))
    if len(rows) > needed or not (is_peer or len(rows) == needed):
        return None
    for number, line in (row for row in rows if not _NUMBERS.fullmatch(row[1])):
        raise InputError(f"{path}, row {number}: {line[:80]!r} is not all numbers. Correct it.")
    cells = [(n, fortran_float(x[0])) for n, line in rows for x in FORTRAN_NUMBER.finditer(line)]
    if len(cells) < count or any(value for _, value in cells[count:]):  # zeros may fill the line
        raise InputError(
            f"{path} has {len(cells):,} values, but its header calls for {count:,}. It may be "
            "truncated; export it again, or correct the header."
        )
    if not is_peer:
        notify(
            f"{path}: the header counts {count:,} values, so they are read as one signal. If each "
            "column is a signal, delete that count."
        )
    table, step = np.array(cells[:count]), _STEP.search(header)
    timings = [clocks.Timing(float(step[1] or step[2]) or None)] if step else []
    return _columns(path, table[:, 1:], table[:, 0].astype(int), choice, timings)


def _is_npts(count: re.Match[str]) -> bool:
    return "npts" in count[0].lower()


def _columns(
    path: Path, values: np.ndarray, lines: np.ndarray, choice: Choice, timings: list[clocks.Timing]
) -> Columns:
    values, names = values.astype(float, copy=False), [""] * values.shape[1]
    picked = [
        position(path, names, one) for one in (range(len(names)) if choice is None else choice)
    ]
    unpicked = {c: column for c, column in enumerate(values.T) if c not in picked}
    return Columns(values[:, picked], lines, names, picked, unpicked, timings)
