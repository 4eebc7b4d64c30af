"""Matrices known to about 30 digits, each with a proven bound on its own error.

Products are split into slices short enough for BLAS to multiply without rounding, an idea due
to Ozaki, Ogita, Oishi and Rump. The bounds assume IEEE float64, a BLAS that forms ordinary sums
of products, and no underflow in a scaling by a power of two.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from types import EllipsisType
from typing import TypeAlias

import numpy as np
import scipy.linalg

from jdromor._linalg.arrays import EPSILON, HostArray, equilibration, to_host

ROUND_UP = 1 + 2.0**-30
"""Covers the rounding of a bound that is itself a float64 sum of nonnegative terms."""

# Three slices of about 22 bits, with the rest in plain float64, give a product about 30 digits.
_SLICES = 3
_MAX_REFINEMENTS = 30
# An approximate inverse that leaves a larger defect is applied to the equations first, at most
# twice. Each time gains up to 16 digits of the condition number.
_GOOD_INVERSE, _MAX_PRECONDITIONINGS = 1e-4, 2
# The most that one operation can lose to underflow, even if it is flushed to zero.
_TINY = float(np.finfo(float).tiny)

_Axis: TypeAlias = slice | np.ndarray | EllipsisType


class VerificationError(ArithmeticError):
    """The problem is too ill-conditioned for a proof at this precision."""


def _norm(matrix: HostArray) -> float:
    """Return the Frobenius norm. NumPy's squares each entry, and so takes 1e-170 for zero."""
    return float(scipy.linalg.norm(matrix.ravel(), check_finite=False))


def _two_sum(a: HostArray, b: HostArray) -> tuple[HostArray, HostArray]:
    """Return a + b in float64, and its rounding error."""
    total = a + b
    taken = total - a
    return total, (a - (total - taken)) + (b - taken)


def _two_product(a: HostArray, b: HostArray) -> tuple[HostArray, HostArray]:
    """Return ab in float64, and its rounding error (Dekker, 1971)."""
    a1, b1 = ((spread := x * (2.0**27 + 1)) - (spread - x) for x in (a, b))
    a2, b2, product = a - a1, b - b1, a * b
    return product, a2 * b2 - (((product - a1 * b1) - a2 * b1) - a1 * b2)


@dataclass(frozen=True)
class Enclosure:
    """The true matrix is within `radius` of `high + low`, entry by entry."""

    high: HostArray
    low: HostArray
    radius: HostArray

    @staticmethod
    def exact(matrix: HostArray) -> Enclosure:
        zero = np.broadcast_to(0.0, matrix.shape)
        return Enclosure(matrix, zero, zero)

    @staticmethod
    def rational(values: np.ndarray | Fraction) -> Enclosure:
        """Enclose a fraction, or an array of fractions and integers."""
        exact = np.atleast_1d(np.asarray(values, object))
        high, low, radius = np.zeros((3, *exact.shape))
        for index in map(tuple, np.argwhere(exact != 0)):
            rest = Fraction(exact[index])
            for part in (high, low):
                part[index] = float(rest)
                rest -= Fraction(part[index])
            radius[index] = abs(float(rest)) * ROUND_UP + _TINY * bool(rest)
        return Enclosure(high, low, radius)

    @staticmethod
    def within(radius: HostArray) -> Enclosure:
        """Enclose every matrix whose entries are at most `radius` in size."""
        return Enclosure(np.zeros_like(radius), np.zeros_like(radius), radius)

    @staticmethod
    def identity(size: int, value: float = 1.0) -> Enclosure:
        return Enclosure.exact(value * np.eye(size))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.high.shape

    @property
    def T(self) -> Enclosure:
        return self.arranged(np.transpose)

    @staticmethod
    def block(rows: list[list[Enclosure]]) -> Enclosure:
        parts = ("high", "low", "radius")
        return Enclosure(
            *(np.block([[getattr(one, part) for one in row] for row in rows]) for part in parts)
        )

    def __getitem__(self, index: _Axis | tuple[_Axis, ...]) -> Enclosure:
        return self.arranged(lambda part: part[index])

    def arranged(self, arrange: Callable[[np.ndarray], np.ndarray]) -> Enclosure:
        """Apply a function that only copies entries and fills in zeros."""
        return Enclosure(arrange(self.high), arrange(self.low), arrange(self.radius))

    def magnitude(self) -> HostArray:
        """Return an upper bound on the absolute value of each entry."""
        return (np.abs(self.high) + np.abs(self.low) + self.radius) * ROUND_UP

    def norm(self) -> float:
        """Return an upper bound on the spectral norm."""
        return _norm(self.magnitude()) * ROUND_UP

    def trace(self) -> float:
        """Return an upper bound on the absolute value of the trace."""
        terms = [*np.diag(self.high), *np.diag(self.low)]
        return float(abs(math.fsum(terms)) + np.trace(self.radius)) * ROUND_UP

    def centre(self) -> Enclosure:
        """Return the midpoint, as an exact matrix."""
        return Enclosure(self.high, self.low, np.broadcast_to(0.0, self.high.shape))

    def snapped(self, largest: float = math.inf) -> Enclosure:
        """Give a midpoint of zero to each entry that may be zero, and is at most `largest`."""
        zero = np.abs(self.high) <= np.minimum(self.radius, largest)
        radius = np.where(zero, self.magnitude(), self.radius)
        return Enclosure(np.where(zero, 0, self.high), np.where(zero, 0, self.low), radius)

    def scaled(self, power_of_two: HostArray | float) -> Enclosure:
        """Multiply entry by entry with powers of two, or zeros, which is exact."""
        return Enclosure(
            self.high * power_of_two, self.low * power_of_two, self.radius * np.abs(power_of_two)
        )

    def __add__(self, other: Enclosure) -> Enclosure:
        high, carry = _two_sum(self.high, other.high)
        rounding = 2 * EPSILON * (np.abs(carry) + np.abs(self.low) + np.abs(other.low))
        high, low = _two_sum(high, carry + self.low + other.low)
        return Enclosure(high, low, (self.radius + other.radius + rounding) * ROUND_UP)

    def __sub__(self, other: Enclosure) -> Enclosure:
        return self + -other

    def __neg__(self) -> Enclosure:
        return Enclosure(-self.high, -self.low, self.radius)

    def __mul__(self, other: Enclosure) -> Enclosure:
        """Multiply entry by entry, with broadcasting."""
        high, carry = _two_product(self.high, other.high)
        left, right = self.high * other.low, self.low * other.high
        radius = 3 * EPSILON * (np.abs(carry) + np.abs(left) + np.abs(right)) + 32 * _TINY
        radius += np.abs(self.low * other.low)
        radius += self.magnitude() * other.radius + self.radius * other.magnitude()
        present = (self.magnitude() > 0) & (other.magnitude() > 0)
        return Enclosure(*_two_sum(high, carry + left + right), radius * present * ROUND_UP)

    def __matmul__(self, other: Enclosure) -> Enclosure:
        if not (self.high.size and other.high.size):
            return Enclosure.exact(self.high @ other.high)
        inner = self.high.shape[1]
        bits = (52 - math.ceil(math.log2(inner))) // 2
        left, left_rests, row_scale = _split(self, bits, axis=1)
        right, right_rests, column_scale = _split(other, bits, axis=0)

        # Terms below 2^(−3 bits) of the scale: plain float64 is enough for these.
        small = left_rests[-1] @ other.high
        for i in range(_SLICES):
            small += left[i] @ right_rests[_SLICES - 1 - i]
        high, low, carried = small, np.zeros_like(small), np.zeros_like(small)
        for level in reversed(range(_SLICES)):
            for i in range(level + 1):
                high, carry = _two_sum(high, left[i] @ right[level - i])
                low += carry
                carried += np.abs(carry)
        high, low = _two_sum(high, low)

        rest_size = 2.0 ** (-_SLICES * bits) + EPSILON * 2.0**-bits
        radius = 4 * (inner + 6) * EPSILON * inner * rest_size * row_scale * column_scale
        radius += 6 * EPSILON * carried
        if all(one.high.any() or one.radius.any() for one in (self, other)):
            radius += 32 * inner * _TINY
        if other.radius.any():
            radius += self.magnitude() @ other.radius
        if self.radius.any():
            radius += self.radius @ other.magnitude()
        return Enclosure(high, low, radius * ROUND_UP)


def _split(
    matrix: Enclosure, bits: int, axis: int
) -> tuple[list[HostArray], list[HostArray], HostArray]:
    """Return slices of `bits` bits on a grid shared along `axis`, and what each leaves over."""
    largest = np.max(np.abs(matrix.high), axis=axis, keepdims=True)
    scale = np.where(largest > 0, np.ldexp(1.0, np.frexp(largest)[1]), 0.0)
    slices, rests, rest, low = [], [], matrix.high, matrix.low
    for level in range(1, _SLICES + 1):
        shifter = 1.5 * scale * 2.0 ** (52 - level * bits)
        slices.append((rest + shifter) - shifter)
        rest = rest - slices[-1]
        if (
            level == 1 and low.any()
        ):  # the remainder is now small enough to take in most of the low part
            rest, low = _two_sum(rest, low)
        rests.append(rest + low)
    return slices, rests, scale


def solve(A: Enclosure, B: Enclosure) -> Enclosure:
    """Enclose A⁻¹B, by iterative refinement and a bound on what the last residual can hide."""
    inverse, row_defect = _approximate_inverse(A)
    for _ in range(_MAX_PRECONDITIONINGS):
        if row_defect.max() <= _GOOD_INVERSE or not np.isfinite(inverse).all():
            break
        A, B = Enclosure.exact(inverse) @ A, Enclosure.exact(inverse) @ B
        inverse, row_defect = _approximate_inverse(A)
    if not row_defect.max() <= 0.5:
        raise VerificationError("a matrix is numerically singular")

    X = Enclosure.exact(inverse @ B.high)
    residual = B - A @ X
    for _ in range(_MAX_REFINEMENTS):
        if is_settled(residual):
            break
        X = (X + Enclosure.exact(inverse @ residual.high)).centre()
        residual = B - A @ X
    step = np.abs(inverse) @ residual.magnitude()
    return Enclosure(
        X.high, X.low, (step + 2 * row_defect * step.max(axis=0, initial=0)) * ROUND_UP
    )


def solve_scaled(A: Enclosure, B: Enclosure) -> Enclosure:
    """Enclose A⁻¹B for equations and unknowns in any units.

    Unknowns that have an equation to themselves, as half of a second-order model's do, cost O(n).
    """
    pattern = A.magnitude() > 0
    alone = (pattern.sum(axis=0) == 1) & (pattern.sum(axis=1) == 1) & (np.diag(A.high) != 0)
    alone &= (np.diag(A.low) == 0) & (np.diag(A.radius) == 0)
    reciprocals = np.array([1 / Fraction(entry) for entry in np.diag(A.high)[alone]], object)
    parts = [[B[alone] * Enclosure.rational(reciprocals[:, None])]]
    if not alone.all():
        A = A[np.ix_(~alone, ~alone)]
        rows, columns = equilibration(A.high)
        X = solve(A.scaled(rows * columns), B[~alone].scaled(rows))
        parts.append([X.scaled(columns.T)])
    return Enclosure.block(parts)[np.argsort(np.argsort(~alone, stable=True))]


def _approximate_inverse(A: Enclosure) -> tuple[HostArray, HostArray]:
    """Return R ≈ A⁻¹, and a bound on the sum of each row of |I − RA|."""
    n = len(A.high)
    try:
        inverse = to_host(np.linalg.inv(A.high))
    except np.linalg.LinAlgError as error:
        raise VerificationError("a matrix is singular") from error
    uncertainty = (n + 2) * EPSILON * np.abs(A.high) + A.radius
    defect = np.abs(np.eye(n) - inverse @ A.high) + np.abs(inverse) @ uncertainty
    return inverse, defect.sum(axis=1, keepdims=True) * ROUND_UP


def is_settled(residual: Enclosure) -> bool:
    """Whether a residual has sunk to the level of its own uncertainty."""
    return _norm(residual.high) <= 4 * _norm(residual.radius)


def is_positive_definite(matrix: Enclosure) -> bool:
    """Whether every symmetric matrix in the enclosure can be proved positive definite."""
    diagonal = np.diag(matrix.high)
    if not np.all((diagonal > 0) & np.isfinite(diagonal)):
        return False
    scale = np.exp2(-np.round(np.log2(diagonal) / 2))
    scaled, n = matrix.scaled(scale * scale[:, None]), len(scale)
    # Cholesky's backward error is below the margin. It reads one triangle, hence the factor of 2.
    margin = (n + 3) * EPSILON * np.trace(scaled.high) + 2 * _norm(abs(scaled.low) + scaled.radius)
    try:
        return bool(np.isfinite(np.linalg.cholesky(scaled.high - margin * np.eye(n))).all())
    except np.linalg.LinAlgError:
        return False
