"""A bound on the H∞ norm, from a bound on the energy and on how long the response lasts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jdromor._compression.bounds import SLACK

# What comes after the horizon may add about this share to the bound.
_TAIL = 0.05


class Envelope(NamedTuple):
    """From time t on, the norm of an impulse response integrates to at most area · exp(−rate · t).

    In discrete time, t counts steps and the integral is a sum.
    """

    area: float
    rate: float

    def held(self, period: float) -> "Envelope":
        return Envelope(self.area, self.rate * period / SLACK)


def peak_bound(energy: float, parts: Sequence[Envelope], discrete: bool) -> float:
    """Bound the gain of a sum of responses with these envelopes and an error matrix ≤ energy · I.

    The gain at any frequency is at most the integral of the response's size. Up to a horizon T
    that is at most √(T · energy), by Cauchy–Schwarz, and the envelopes bound the rest.
    """
    if energy == 0:
        return 0.0
    horizon = 0.0
    for area, rate in parts:
        allowed = _TAIL * math.sqrt(energy) / math.sqrt(rate)
        horizon = max(horizon, math.log(max(area / allowed, 1.0)) / rate)
    horizon = math.ceil(horizon) if discrete else horizon
    tail = sum(area * math.exp(-rate * horizon) for area, rate in parts)
    return (math.sqrt(horizon) * math.sqrt(energy) + tail) * SLACK
