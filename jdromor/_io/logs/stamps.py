"""Dates and times of day, written as text, in seconds."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

_STAMP = re.compile(r".*(\d:\d\d|\d[-/.]\w+[-/.]\d|\d [A-Za-z]{3,9},? \d).*")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_NAMED = rf"(?P<named>{_MONTHS.replace(' ', '|')})[a-z]*\.?"
# These match shapes: cells in which every digit has been made a zero.
_DATES = [
    re.compile(pattern, re.I)
    for pattern in (
        r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
        r"(?P<day>00?)[-/.](?P<either>00?)[-/.](?P<year>0000|00)",
        rf"(?P<day>00?)[-/. ]+{_NAMED}[-/, ]+(?P<year>0000|00)(?![0:])",
        rf"{_NAMED} +(?P<day>00?),? (?P<year>0000)",
    )
]
_TIME = re.compile(
    r"(?P<hour>0+):(?P<minute>00)(:(?P<second>00)([.,:](?P<fraction>0+))?|[.,](?P<lap>0+))?"
    r" ?(?P<half>[AP]M)? ?((?P<sign>[-+])(?P<zone>00):?(?P<zone_minute>00)?$)?",
    re.I,
)
_ZEROS = str.maketrans("123456789", "0" * 9)
_DAY = 86_400


class Stamps(NamedTuple):
    """One entry for each cell. What could not be read is NaN."""

    is_stamp: np.ndarray
    days: np.ndarray  # (2, cells): 01/02/2024 read with the day first, and with the month first
    seconds: np.ndarray

    def readings(self) -> list[np.ndarray]:
        """Seconds from the first day, for each order of day and month that fits best."""
        known = np.isfinite(self.days).sum(axis=1)
        if not known.any():
            seconds, read = self.seconds.copy(), np.isfinite(self.seconds)
            seconds[read] = np.unwrap(seconds[read], period=_DAY)  # past midnight
            return [seconds]
        fitting = self.days[known == known.max()]
        return [(days - np.nanmin(days)) * _DAY + self.seconds for days in fitting]


def joined(parts: list[Stamps]) -> Stamps:
    return Stamps(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def read_stamps(cells: list[str]) -> Stamps:
    """Cells of one shape are read together, and a column has few shapes."""
    count = len(cells)
    found = Stamps(np.zeros(count, bool), np.full((2, count), np.nan), np.full(count, np.nan))
    shapes = defaultdict(list)
    for index, shape in enumerate("\0".join(cells).translate(_ZEROS).split("\0")):
        shapes[shape].append(index)
    for shape, rows in shapes.items():
        if _STAMP.fullmatch(shape):
            letters = np.array([cells[row] for row in rows]).view(np.int32).reshape(len(rows), -1)
            found.is_stamp[rows] = True
            found.days[:, rows], found.seconds[rows] = _read_shape(shape, letters - ord("0"))
    return found


def _read_shape(shape: str, digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def number(match: re.Match[str], name: str) -> np.ndarray:
        columns = digits[:, slice(*match.span(name))]  # none, if the part is absent
        return columns @ 10.0 ** np.arange(columns.shape[1])[::-1]

    days, seconds = np.full((2, len(digits)), np.nan), np.full(len(digits), np.nan)
    if date := next(filter(None, (pattern.search(shape) for pattern in _DATES)), None):
        parts = date.groupdict()
        year, day = number(date, "year") + 2000 * (len(date["year"]) == 2), number(date, "day")
        if "named" in parts:
            month = np.full(len(digits), _MONTHS.split().index(date["named"].lower()) + 1)
        else:
            month = number(date, "either" if "either" in parts else "month")
        days[:], seconds[:] = _day_number(year, month, day), 0
        if "either" in parts:
            days[1] = _day_number(year, day, month)
    if time := _TIME.search(shape):
        hour, minute = number(time, "hour"), number(time, "minute")
        if time["lap"]:  # 12:34.5 is minutes and seconds
            return days, 60 * hour + minute + number(time, "lap") / 10.0 ** len(time["lap"])
        if time["half"]:
            hour = hour % 12 + 12 * (time["half"].upper() == "PM")
        zone = 60 * number(time, "zone") + number(time, "zone_minute")
        minute = 60 * hour + minute + (zone if time["sign"] == "-" else -zone)
        fraction = number(time, "fraction") / 10.0 ** len(time["fraction"] or "")
        seconds = 60 * minute + number(time, "second") + fraction
    return days, seconds


def _day_number(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    first = (12 * (year - 1970) + month - 1).astype(int).astype("datetime64[M]")
    days = first.astype("datetime64[D]").astype(int) + day
    return np.where((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31), days, np.nan)
