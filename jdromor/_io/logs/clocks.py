"""Clocks, which are the columns of a log that tell the time or count the rows, and their timing."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jdromor._io.logs.timestamps import day_number

_TIME_NAME = re.compile(
    r"(time.*|date.*|zeit.*|temps|tiempo|sec(ond)?s?|tout|epoch|elapsed|clock|utc)([\W_].*)?"
    r"|.*[\W_]time(stamp)?( ?[(\[].*|_[mnuµ]?s)?",
    re.I,
)
_MAYBE_TIME_NAME = re.compile(r"t([\W_].*)?", re.I)  # or a temperature
_COUNTER_NAME = re.compile(r"(index|step|sample|k|n|unnamed.*)([\W_].*)?", re.I)
_TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
# Random values rise through this many rows once in 40,000 logs.
_ROWS_THAT_PROVE_A_CLOCK = 8
# The columns of a date and time, in their usual order: each one's headings and range.
_CALENDAR = (
    ("year|yr|yy|yyyy", 1800, 2200),
    ("month|mon?|mm", 1, 12),
    ("day|dy|dd", 1, 31),
    ("hour|hr|hh", 0, 24),
    ("minute|min|mn|mm", 0, 60),
    ("second|sec|ss", 0, 61),
)


class Timing(NamedTuple):
    period: float | None = None
    gaps: tuple[int, ...] = ()  # the rows that follow a gap, or a step against the usual direction
    is_reversed: bool = False  # whether the newest row is first


class Clock(NamedTuple):
    columns: list[int]  # one, or several if the year, month, day and so on have a column each
    timing: Timing


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name) or _MAYBE_TIME_NAME.fullmatch(name))


def find_clocks(
    names: list[str], columns: Mapping[int, np.ndarray], *, timed: bool = False
) -> list[Clock]:
    """Find the clocks among columns of numbers. `timed` says that the time is already known.

    Once the time is known, a column that merely rises is a signal.
    """
    calendar = _find_calendar(names, columns)
    others = sorted(columns.keys() - {c for clock in calendar for c in clock.columns})
    rising = [c for c in others if _could_be_a_clock(names[c], _steps(columns[c]), c == 0)]
    even = [c for c in rising if _is_even(_steps(columns[c]))]
    counters = [c for c in rising if _counts_rows(names[c], columns[c], c == 0)]
    clocks = [c for c in rising if _TIME_NAME.fullmatch(names[c])]
    if timed or calendar:  # such as the seconds elapsed, beside the date
        clocks += [c for c in even if re.fullmatch(r"t(\W+[mnuµ]?s\W*|_[mnuµ]?s)?", names[c])]
    elif not clocks:
        others = [c for c in rising if c not in counters]
        named = [c for c in others if _MAYBE_TIME_NAME.fullmatch(names[c])]
        unnamed = [c for c in others if c == 0 or not (names[c] or counters)]
        clocks = (named or unnamed or [c for c in others if c in even])[:1]
    # Loggers that stamp each channel number the clocks: t1, t2, …
    stems = {re.sub(r"\d+", "", names[c]) for c in clocks} - {""}
    numbered = [c for c in even if re.sub(r"\d+", "", names[c]) in stems]
    found = sorted({*clocks, *counters, *(c for c in numbered if ticks_evenly(columns[c]))})
    return calendar + [Clock([c], timing_of(names[c], columns[c])) for c in found]


def _find_calendar(names: list[str], columns: Mapping[int, np.ndarray]) -> list[Clock]:
    """Find a year, month and day, and any hour, minute and second, by heading or side by side."""
    found: list[int] = []
    days_of_year: list[int] = []
    times = np.zeros(0)
    for unit, (heading, low, high) in enumerate(_CALENDAR):
        named = [c for c in sorted(columns) if re.fullmatch(heading, names[c], re.I)]
        if unit == 1 and _is_day_of_year(columns, found[0] + 1):
            days_of_year = [found[0] + 1]
        following = columns.keys() & {max(found + days_of_year) + 1} if found else sorted(columns)
        for column in (c for c in [*named, *following] if c not in found):
            values, least = columns[column], 0 if unit == 0 and column in named else low
            is_in_range = least <= values[0] and least <= values.min() <= values.max() <= high
            if not is_in_range or (unit < 5 and np.any(values % 1)):
                continue
            # Without a heading, a finer unit must be needed to tell the rows apart, or be fixed.
            is_fixed_minute = unit == 4 and not names[column] and np.ptp(values) == 0
            if unit < 3 or column in named or is_fixed_minute or np.mean(np.diff(times) == 0) > 0.4:
                found.append(column)
                break
        if len(found) <= unit or len(values) < _ROWS_THAT_PROVE_A_CLOCK:
            break
        if unit == 2:
            times = 86_400 * day_number(*(columns[c] for c in found))
        elif unit > 2:
            times = times + 60 ** (5 - unit) * values
    clock = Clock(sorted(found + days_of_year), timing_of("time", times))
    return [clock] if _could_be_a_clock("time", _steps(times), True) else []


def _is_day_of_year(columns: Mapping[int, np.ndarray], column: int) -> bool:
    """Whether a column between a year and a month repeats the date, as some weather files do."""
    if not columns.keys() >= {column, column + 1, column + 2}:
        return False
    year, count, month, day = (columns[column + k] for k in range(-1, 3))
    new_year = day_number(year, np.ones(1), np.ones(1))
    return np.array_equal(day_number(year, month, day), new_year + count - 1)


def _steps(values: np.ndarray) -> np.ndarray:
    steps = np.diff(values)
    return steps[~np.isnan(steps)]


def ticks_evenly(values: np.ndarray) -> bool:
    steps = _steps(values.real.astype(float))
    return len(values) >= _ROWS_THAT_PROVE_A_CLOCK and bool(np.all(steps > 0)) and _is_even(steps)


def _could_be_a_clock(name: str, steps: np.ndarray, is_first: bool) -> bool:
    """Whether a column runs one way. The more its name suggests time, the less is required."""
    backwards, forwards = sorted(int(np.count_nonzero(way)) for way in (steps < 0, steps > 0))
    if not forwards:
        return False
    if backwards:  # a clock that was set back, or two runs in one file
        if _TIME_NAME.fullmatch(name):
            return forwards >= 4 * backwards
        allowed = 4 if is_time_name(name) else 50 if is_first and not name else np.inf
        return forwards >= allowed * backwards and _is_even(steps)
    if is_time_name(name) or _COUNTER_NAME.fullmatch(name):
        return True
    is_strict = forwards == len(steps) or (is_first and not name and _is_even(steps))
    return len(steps) + 1 >= _ROWS_THAT_PROVE_A_CLOCK and is_strict


def _is_even(steps: np.ndarray) -> bool:
    usual = np.median(steps)
    return bool(usual and np.mean(np.abs(steps - usual) <= 0.25 * abs(usual)) >= 0.8)


def _counts_rows(name: str, values: np.ndarray, is_first: bool) -> bool:
    if is_time_name(name) or not (is_first or _COUNTER_NAME.fullmatch(name)):
        return False
    return bool(np.median(np.abs(_steps(values))) == 1)


def timing_of(name: str, times: np.ndarray) -> Timing:
    """Measure a clock. It has no period if it only counts rows, or cannot tell them apart."""
    steps = np.diff(times)
    if not (np.abs(steps) > 0).any():
        return Timing()
    if is_reversed := np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        steps = -steps
    step = float(np.nanmedian(steps))
    step = 0 if step == 1 and not is_time_name(name) else step
    unit = "".join(re.findall(r"[^\W_]+", name.lower())[-1:])
    return Timing(step * _TIME_UNITS.get(unit, 1) or None, _gaps(steps), bool(is_reversed))


def _gaps(steps: np.ndarray) -> tuple[int, ...]:
    """Return the rows that follow a lost sample or a step backwards."""
    forwards = steps[steps > 0]
    usual = np.median(forwards, overwrite_input=True)
    forwards -= usual
    jitter = np.median(np.abs(forwards, out=forwards), overwrite_input=True) / usual
    # One lost sample doubles a step, so the limit stays below that however rough the clock is.
    long = np.flatnonzero(steps > usual * np.clip(1 + 6 * jitter, 1.5, 1.9))
    # A stamp that came late is made up for by the next step; a lost sample is not.
    beside = np.fmin(steps[np.maximum(long - 1, 0)], steps[np.minimum(long + 1, len(steps) - 1)])
    late = (beside > 0) & (steps[long] + beside < 2.4 * usual)
    return tuple((np.union1d(long[~late], np.flatnonzero(steps < 0)) + 1).tolist())
