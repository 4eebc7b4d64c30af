"""A bound on the H∞ norm, from a bound on the energy and on how long the response lasts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jdromor._compression.bounds import SLACK

# What comes after the horizon may add about this share to the bound.
_TAIL = 0.05


class Envelope(NamedTuple):
    """An impulse response has norm at most height · exp(−rate · t). Discrete t counts steps."""

    height: float
    rate: float

    def held(self, period: float) -> "Envelope":
        return Envelope(self.height * period * SLACK, self.rate * period / SLACK)


def peak_bound(energy: float, parts: Sequence[Envelope], discrete: bool) -> float:
    """For a sum of responses with these envelopes, whose error matrix is below energy · I.

    The gain at any frequency is at most the integral of the response's size. Up to a horizon T
    that is at most √(T · energy), by Cauchy–Schwarz, and the envelopes bound the rest.
    """
    if energy == 0:
        return 0.0
    horizon, tails = 0.0, []
    for height, rate in parts:
        area = height / (-math.expm1(-rate) if discrete else rate)
        allowed = _TAIL * math.sqrt(energy) / math.sqrt(rate)
        horizon = max(horizon, math.log(max(area / allowed, 1.0)) / rate)
        tails.append((area, rate))
    horizon = math.ceil(horizon) if discrete else horizon
    tail = sum(area * math.exp(-rate * horizon) for area, rate in tails)
    return (math.sqrt(horizon) * math.sqrt(energy) + tail) * SLACK
