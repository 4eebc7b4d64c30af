"""Bounds as text, rounded outwards so that what is printed is still true."""

import decimal
import math
from typing import SupportsFloat


def _rounded(value: SupportsFloat, rounding: str, digits: int) -> float:
    if not math.isfinite(value):
        return float(value)
    return float(decimal.Context(prec=digits, rounding=rounding).create_decimal(repr(float(value))))


def upper(value: SupportsFloat) -> str:
    return f"{_rounded(value, decimal.ROUND_CEILING, 6):.5e}"


def lower(value: SupportsFloat) -> str:
    return f"{_rounded(value, decimal.ROUND_FLOOR, 6):.5e}"


def percent(fraction: SupportsFloat) -> str:
    return f"{_rounded(100 * float(fraction), decimal.ROUND_CEILING, 3):g}%"
