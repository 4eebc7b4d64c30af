"""The discrete form of a small continuous model, with a bound on what rounding it changes."""

import math
from typing import NamedTuple

import numpy as np

from jdromor._compression.bounds import SLACK, dominate, power_of_two, spectral_bound
from jdromor._compression.lyapunov import StableMatrix
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import Enclosure, VerificationError, solve
from jdromor._linalg.normal_form import Triple

_TAYLOR_DEGREE = 7
_TAYLOR_NORM = 2.0**-10


class Sampled(NamedTuple):
    model: Triple
    stable: StableMatrix
    energies: list[HostArray]  # above the error matrices of terms that add up to the rounding


def from_pencil(model: Triple) -> Sampled:
    """Undoes the map from a discrete system to its continuous pencil."""
    identity, A = Enclosure.identity(len(model.A)), Enclosure.exact(model.A)
    twice = solve(identity - A, identity).scaled(2.0)
    return _rounded(twice - identity, twice @ Enclosure.exact(model.B), model.C, 0.0, 0.0)


def held(model: Triple, growth: float, period: float) -> Sampled:
    """Return the zero-order hold, for an A whose symmetric part is below `growth`."""
    n, m = model.B.shape
    unit = float(power_of_two(4 * period * np.linalg.norm(model.B)))
    generator = np.block([[model.A, model.B / unit], [np.zeros((m, n + m))]])
    # B / unit adds at most 1/2 to the exponent of growth over one period.
    X, error = _exponential(generator, period, (growth * period + 0.5) * SLACK)
    A, B = (
        Enclosure(X.high[:n, part], X.low[:n, part], X.radius[:n, part])
        for part in (slice(n), slice(n, None))
    )
    return _rounded(A, B.scaled(unit), model.C, error, error * unit)


def _exponential(generator: HostArray, period: float, growth: float) -> tuple[Enclosure, float]:
    """Return exp(period · generator) and a bound on its error's norm, by scaling and squaring.

    Errors are carried as norms: entrywise radii would grow far faster than the errors do.
    """
    if not growth < 10:
        raise VerificationError("the period is too long")
    n, size = len(generator), spectral_bound(np.abs(generator)) * period
    squarings = max(0, math.ceil(math.log2(size * SLACK / _TAYLOR_NORM)))
    step = Enclosure.exact(generator) @ Enclosure.identity(n, math.ldexp(period, -squarings))
    X, coefficient = Enclosure.identity(n), 1
    for degree in range(_TAYLOR_DEGREE, 0, -1):  # Horner's rule, with whole coefficients
        coefficient *= degree
        X = step @ X + Enclosure.identity(n, float(coefficient))
    X = solve(Enclosure.identity(n, float(coefficient)), Enclosure.identity(n)) @ X
    error = 2 * _TAYLOR_NORM ** (_TAYLOR_DEGREE + 1) / math.factorial(_TAYLOR_DEGREE + 1)
    error += spectral_bound(X.radius)
    for level in range(-squarings, 0):
        X = X.centre() @ X.centre()
        error *= 2 * math.exp(math.ldexp(growth, level)) + error
        error = (error + spectral_bound(X.radius)) * SLACK
    return X.centre(), error


def _rounded(A: Enclosure, B: Enclosure, C: HostArray, A_error: float, B_error: float) -> Sampled:
    """Rounding A and B adds C (zI − A)⁻¹ (δA x + δB u) to the output, x being the exact state."""
    stable = StableMatrix(A.high, discrete=True)
    A_error += spectral_bound(np.abs(A.low) + A.radius)
    if not 2 * stable.memory * A_error <= 0.5:
        raise VerificationError("a pole is too close to the unit circle")
    columns = np.linalg.norm(np.abs(B.low) + B.radius, axis=0) + B_error
    entering = dominate(np.zeros((len(columns),) * 2), np.outer(columns, columns))
    gain = (2 * stable.gain(C) * SLACK) ** 2
    energies = [gain * A_error**2 * stable.state_energy(B.high), gain * entering]
    return Sampled(Triple(A.high, B.high, C), stable, energies)
