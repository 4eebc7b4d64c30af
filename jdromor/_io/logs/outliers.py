"""Rows and values that look like samples, but are not. They would swamp the covariance."""

import re
from pathlib import Path

import numpy as np

from jdromor._errors import notify

_ROWS_THAT_SHOW_A_STRAY = 30
_USUAL_CODE = re.compile(r"-?(99+(\.9+|\.25)?|3276[78]|65535|[\d.]+e\+[23]\d)")
_CODES_IN_A_COLUMN = 3


def report(path: Path, samples: np.ndarray, labels: list[str], lines: np.ndarray) -> None:
    """Give a notice for a row that is not a sample, and for each code for a missing value."""
    if len(samples) >= _ROWS_THAT_SHOW_A_STRAY and (stray := _stray_row(samples)):
        notify(f"{path}: row {lines[stray[0]]} {stray[1]}. Delete it if it is not a sample.")
    for label, column in zip(labels, samples.T, strict=True):
        for code in _missing_value_codes(column):
            rows = lines[column == code]
            notify(
                f"{path}: {label} is exactly {code:.7g} in {len(rows):,} of {len(lines):,} rows, "
                f"first in row {rows[0]}. That looks like a code for a missing value, but is read "
                "as data. If it is one, fill those cells in, or leave out the rows or the column."
            )


def _stray_row(samples: np.ndarray) -> tuple[int, str] | None:
    """Find a row of channel numbers, totals or overload codes, and say what gives it away."""
    for squares in (np.square(column - column.mean()) for column in samples.T):
        if squares.max() > 0.9 * squares.sum():
            return int(squares.argmax()), "holds over 90% of an input's variance"
    totals = samples[:-1].sum(axis=0)
    if np.any(totals % 1) and np.allclose(samples[-1], totals, rtol=1e-4, atol=0):
        return len(samples) - 1, "is the total of the others"
    return None


def _missing_value_codes(column: np.ndarray) -> list[float]:
    """Find values far from the rest that recur exactly, or are usual codes such as 99 or -999."""
    if column.min() == column.max():
        return [column[0]] if _is_usual(column[0]) else []
    # Codes hide one another, so the candidates at both ends are set aside before any is judged.
    rest, candidates = column, list[float]()
    for extreme in (np.max, np.min):
        for _ in range(_CODES_IN_A_COLUMN):
            count = np.count_nonzero(rest == (value := extreme(rest)))
            if count == len(rest) or not (_is_usual(value) or count >= max(3, len(column) / 500)):
                break
            others = rest[rest != value]
            if _distance(value, others) <= 0.5 * np.ptp(np.percentile(others, [25, 75])):
                break
            rest, candidates = others, [*candidates, value]
    return [value for value in candidates if _stands_out(value, rest)]


def _is_usual(value: float) -> bool:
    return bool(_USUAL_CODE.fullmatch(f"{value:.7g}"))


def _distance(value: float, rest: np.ndarray) -> float:
    return float(max(value - rest.max(), rest.min() - value))


def _stands_out(value: float, rest: np.ndarray) -> bool:
    """Whether a value is far from the rest, and not one level of a signal that has only a few."""
    levels = len(np.unique(rest[:: len(rest) // 5000 + 1]))
    is_usual = _is_usual(value) or (value == -1 and rest.min() >= 0)
    is_far = _distance(value, rest) > (0.5 if is_usual else 3) * np.ptp(rest)
    return bool(is_far and levels >= (3 if _is_usual(value) else 8))
