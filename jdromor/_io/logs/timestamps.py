"""Dates and times of day that are written as text, converted to seconds."""

import re
from collections import defaultdict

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


class TextColumn:
    """A column of text that is read a block at a time. Only the times in it are kept."""

    def __init__(self) -> None:
        self.is_blank = True
        self.first_other: tuple[int, str] | None = None  # the first line and cell with no time
        self._surplus = 0  # the cells that hold a time, less those that do not
        self._parts: list[np.ndarray] = []

    @property
    def holds_times(self) -> bool:
        return self._surplus > 0

    def add(self, cells: list[str], lines: np.ndarray) -> None:
        """Cells of one shape are read together, and a column has few shapes."""
        times, shapes = np.full((3, len(cells)), np.nan), defaultdict(list)
        for index, shape in enumerate("\0".join(cells).translate(_ZEROS).split("\0")):
            shapes[shape].append(index)
        for shape, rows in shapes.items():
            if is_time := _STAMP.fullmatch(shape):
                letters = np.array([cells[row] for row in rows]).view(np.int32)
                times[:, rows] = _read_shape(shape, letters.reshape(len(rows), -1) - ord("0"))
            elif self.first_other is None:
                self.first_other = int(lines[rows[0]]), cells[rows[0]]
            self._surplus += len(rows) if is_time else -len(rows)
        self.is_blank &= not any(cells)
        self._parts.append(times)


def readings(columns: list[TextColumn]) -> list[list[np.ndarray]]:
    """Return the times of each clock in seconds, for each order of day and month that fits best."""
    found = [np.hstack(column._parts) for column in columns if column.holds_times]
    dates = [one for one in found if np.isfinite(one[:2]).any()]
    hours = [one[2] for one in found if not np.isfinite(one[:2]).any()]
    if dates and hours:  # the date is in one column, and the time of day in another
        dates, hours = [np.vstack([dates[0][:2], hours[0]])], []
    for seconds in hours:
        is_read = np.isfinite(seconds)
        seconds[is_read] = np.unwrap(seconds[is_read], period=_DAY)  # past midnight
    result = [[seconds] for seconds in hours]
    for one in dates:
        known = np.isfinite(one[:2]).sum(axis=1)
        result.append([(d - np.nanmin(d)) * _DAY + one[2] for d in one[:2][known == known.max()]])
    return result


def _read_shape(shape: str, digits: np.ndarray) -> np.ndarray:
    """Return three rows: the date with the day first, with the month first, and the seconds."""

    def number(match: re.Match[str], name: str) -> np.ndarray:
        columns = digits[:, slice(*match.span(name))]  # none, if the part is absent
        return columns @ 10.0 ** np.arange(columns.shape[1])[::-1]

    def fraction(match: re.Match[str], name: str) -> np.ndarray:
        return number(match, name) / 10.0 ** len(match[name] or "")

    days, seconds = np.full((2, len(digits)), np.nan), np.full(len(digits), np.nan)
    if date := next(filter(None, (pattern.search(shape) for pattern in _DATES)), None):
        parts = date.groupdict()
        year, day = number(date, "year") + 2000 * (len(date["year"]) == 2), number(date, "day")
        if "named" in parts:
            month = np.full(len(digits), _MONTHS.split().index(date["named"].lower()) + 1)
        else:
            month = number(date, "either" if "either" in parts else "month")
        days[:], seconds[:] = day_number(year, month, day), 0
        if "either" in parts:
            days[1] = day_number(year, day, month)
    if time := _TIME.search(shape):
        hour, minute = number(time, "hour"), number(time, "minute")
        if time["lap"]:  # 12:34.5 is minutes and seconds
            return np.vstack([days, 60 * hour + minute + fraction(time, "lap")])
        if time["half"]:
            hour = hour % 12 + 12 * (time["half"].upper() == "PM")
        zone = 60 * number(time, "zone") + number(time, "zone_minute")
        minute = 60 * hour + minute + (zone if time["sign"] == "-" else -zone)
        seconds = 60 * minute + number(time, "second") + fraction(time, "fraction")
    return np.vstack([days, seconds])


def day_number(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Count the days from 1970. A month or a day that is out of range gives NaN."""
    is_valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(is_valid, 12 * (year - 1970) + month - 1, 0).astype(int)
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(int) + day
    return np.where(is_valid, days, np.nan)
