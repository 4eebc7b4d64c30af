"""Time columns in logs: telling them from inputs, and reading the time step from them."""

import dataclasses
import re

import numpy as np

from jdromor._errors import InputError
from jdromor._io.tables import Table

TIMESTAMP = re.compile(r".*(\d:\d\d|\d[-/.]\w+[-/.]\d|\d [A-Za-z]{3,9},? \d).*")

_TIME_NAME = re.compile(r"(t|time.*|date.*|zeit.*|temps|tiempo|sec(ond)?s?)([\W_].*)?", re.I)
_COUNTER_NAME = re.compile(r"(index|step|sample|k|n|unnamed.*)([\W_].*)?", re.I)
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
# Random values rise through this many rows once in 40,000 logs.
_ROWS_THAT_PROVE_A_CLOCK = 8
_ROWS_THAT_SHOW_THE_STEP = 200


def is_clock(name: str, values: np.ndarray) -> bool:
    steps = np.diff(values)
    steps = -steps if steps.sum() < 0 else steps
    if _TIME_NAME.fullmatch(name) or _COUNTER_NAME.fullmatch(name):
        return bool(np.all(steps >= 0) and steps.any())
    return len(values) >= _ROWS_THAT_PROVE_A_CLOCK and bool(np.all(steps > 0))


def step_of(name: str, values: np.ndarray) -> float | None:
    """A clock's usual step. None if it only counts rows, or is too coarse to tell them apart."""
    step = float(np.median(np.abs(np.diff(values))))
    if step == 1 and not _TIME_NAME.fullmatch(name):
        return None
    unit = "".join(re.findall(r"[^\W_]+", name.lower())[-1:])
    return step * _TIME_UNITS.get(unit, 1) or None


def step_beside(table: Table, names: list[str], inputs: list[int]) -> float | None:
    """The time step, from the first column other than the inputs that shows it."""
    head = dataclasses.replace(table, rows=table.rows[:_ROWS_THAT_SHOW_THE_STEP])
    for column in sorted(set(range(table.width)) - set(inputs)):
        name, values = _as_times(head, names[column], column)
        if is_clock(name, values) and (step := step_of(name, values)):
            return step
    return None


def _as_times(table: Table, name: str, column: int) -> tuple[str, np.ndarray]:
    stamps = [_TIME_OF_DAY.search(row.cells[column]) for row in table.rows]
    if all(stamps):
        parts = [[float(part.replace(",", ".")) for part in one.groups()] for one in stamps if one]
        return "time", np.unwrap(np.array(parts) @ [3600, 60, 1], period=86_400)
    try:
        return name, table.numbers([column])[:, 0]
    except InputError:  # a column that is not an input may hold anything
        return name, np.zeros(0)
