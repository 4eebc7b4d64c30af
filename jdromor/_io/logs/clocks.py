"""Time columns in logs: telling them from inputs, and reading the step and the gaps from them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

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


class Timing(NamedTuple):
    period: float | None = None
    gaps: tuple[int, ...] = ()


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name) or _MAYBE_TIME_NAME.fullmatch(name))


def find_clocks(names: list[str], columns: Mapping[int, np.ndarray], *, timed: bool) -> list[int]:
    """The columns that tell the time or count the rows. `timed`: another column tells the time.

    Once the time is known, a column that merely rises is a signal.
    """
    rising = [c for c, values in columns.items() if _could_be_a_clock(names[c], values, c == 0)]
    counters = [c for c in rising if _counts_rows(names[c], columns[c], c == 0)]
    clocks = [c for c in rising if _TIME_NAME.fullmatch(names[c])]
    if not clocks and not timed:
        others = [c for c in rising if c not in counters]
        named = [c for c in others if _MAYBE_TIME_NAME.fullmatch(names[c])]
        unnamed = [c for c in others if c == 0 or not (names[c] or counters)]
        clocks = (named or unnamed or [c for c in others if _is_even(np.diff(columns[c]))])[:1]
    elif timed:  # such as the seconds elapsed, beside the date
        clocks += [c for c in rising if _is_elapsed(names[c], columns[c])]
    # Loggers that stamp each channel number the clocks: t1, t2, …
    stems = {re.sub(r"\d+", "", names[c]) for c in clocks} - {""}
    numbered = [c for c in rising if c not in clocks and re.sub(r"\d+", "", names[c]) in stems]
    return sorted({*clocks, *counters, *(c for c in numbered if ticks_evenly(columns[c]))})


def ticks_evenly(values: np.ndarray) -> bool:
    steps = np.diff(values.real.astype(float))
    return len(values) >= _ROWS_THAT_PROVE_A_CLOCK and bool(np.all(steps > 0)) and _is_even(steps)


def _is_elapsed(name: str, values: np.ndarray) -> bool:
    return bool(re.fullmatch(r"t(\W+[mnuµ]?s\W*|_[mnuµ]?s)?", name)) and _is_even(np.diff(values))


def _could_be_a_clock(name: str, values: np.ndarray, is_first: bool) -> bool:
    steps = np.diff(values)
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
    return len(values) >= _ROWS_THAT_PROVE_A_CLOCK and is_strict


def _is_even(steps: np.ndarray) -> bool:
    usual = np.median(steps)
    return bool(usual and np.mean(np.abs(steps - usual) <= 0.25 * abs(usual)) >= 0.8)


def _counts_rows(name: str, values: np.ndarray, is_first: bool) -> bool:
    if is_time_name(name) or not (is_first or _COUNTER_NAME.fullmatch(name)):
        return False
    return bool(np.median(np.abs(np.diff(values))) == 1)


def timing_of(name: str, times: np.ndarray) -> Timing:
    """No period if the clock only counts rows, or is too coarse to tell them apart."""
    steps = np.diff(times)
    if not (np.abs(steps) > 0).any():
        return Timing()
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):  # the newest row is first
        steps = -steps
    step = float(np.nanmedian(steps))
    if step == 1 and not is_time_name(name):
        step = 0
    unit = "".join(re.findall(r"[^\W_]+", name.lower())[-1:])
    return Timing(step * _TIME_UNITS.get(unit, 1) or None, _gaps(steps))


def _gaps(steps: np.ndarray) -> tuple[int, ...]:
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
