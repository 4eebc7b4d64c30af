"""Rows and values that look like samples, but are not. They would swamp the covariance."""

import re
from collections.abc import Iterator

import numpy as np

_ROWS_THAT_SHOW_A_STRAY = 30
_USUAL_CODE = re.compile(r"-?(99+(\.9+|\.25)?|3276[78]|65535|[\d.]+e\+[23]\d)")
_CODES_IN_A_COLUMN = 3


def stray_row(samples: np.ndarray) -> tuple[int, str] | None:
    """A row of channel numbers, totals or overload codes, and what gives it away."""
    if len(samples) < _ROWS_THAT_SHOW_A_STRAY:
        return None
    largest = []
    for column in samples.T:
        squares = np.square(column - column.mean())
        share = squares.max() / max(squares.sum(), np.finfo(float).tiny)
        largest.append((share, int(squares.argmax())))
    share, row = max(largest)
    if share > 0.9:
        return row, "holds over 90% of an input's variance"
    totals = samples[:-1].sum(axis=0)
    if np.any(totals % 1) and np.allclose(samples[-1], totals, rtol=1e-4, atol=0):
        return len(samples) - 1, "is the total of the others"
    return None


def missing_value_codes(column: np.ndarray) -> Iterator[float]:
    """Values far from all the others, which recur exactly or are usual codes such as 99 or -999."""
    if column.min() == column.max():
        if _is_usual(column[0]):
            yield float(column[0])
        return
    # Codes hide one another, so the suspects at both ends are set aside before any is judged.
    rest, suspects = column, []
    for pick in (np.max, np.min):
        for _ in range(_CODES_IN_A_COLUMN):
            value = pick(rest)
            count = np.count_nonzero(rest == value)
            if not (_is_usual(value) or (count >= 3 and count * 500 >= len(column))):
                break
            if count == len(rest) or not _stands_out(value, rest[rest != value], suspect=True):
                break
            suspects.append(float(value))
            rest = rest[rest != value]
    yield from (value for value in suspects if _stands_out(value, rest, suspect=False))


def _is_usual(value: float) -> bool:
    return bool(_USUAL_CODE.fullmatch(f"{value:.7g}"))


def _stands_out(value: float, rest: np.ndarray, *, suspect: bool) -> bool:
    """A suspect need only be clear of the middle half of the rest, and of its nearest value."""
    low, high = rest.min(), rest.max()
    distance = max(value - high, low - value)
    if suspect:
        return bool(distance > 0.5 * np.ptp(np.percentile(rest, [25, 75])))
    levels = len(np.unique(rest[:: len(rest) // 5000 + 1]))
    if value == -1 and low >= 0:  # usual only for a quantity that cannot be negative
        return levels >= 8 and bool(distance > 0.5 * (high - low))
    if _is_usual(value):  # not one level of a signal that switches between a few
        return levels >= 3 and bool(distance > 0.5 * (high - low))
    return levels >= 8 and bool(distance > 3 * (high - low))
