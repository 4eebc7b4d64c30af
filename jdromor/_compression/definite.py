"""A proof that a sparse symmetric matrix is positive definite, and bounds on its inverse."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import SuperLU

from jdromor._compression.bounds import SLACK, dominate, rounding, spectral_bound
from jdromor._compression.factorization import diagonal, factorize, scaled, slowest_direction
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import VerificationError
from jdromor._systems.sparse_input import Sparse

# More columns than this are bounded without solves, which is looser but stays sparse.
_MAX_SOLVED_COLUMNS = 48
_POWER_ITERATIONS = 8


class Uncertain(NamedTuple):
    """The true matrix is within `radius` of `centre`, entry by entry."""

    centre: Sparse
    radius: Sparse

    def rescaled(self, scale: HostArray) -> Uncertain:
        centre = scaled(self.centre, scale, scale)
        # The allowance also covers the shifts that are subtracted later.
        return Uncertain(centre, scaled(self.radius, scale, scale) + 4 * EPSILON * abs(centre))


class Definite:
    """Proves xᵀSx ≥ ‖x / reach‖² + rate xᵀPx, or raises VerificationError.

    P must be known to be semidefinite. With S scaled to a unit diagonal, H = S − rate P − shift is
    factored, and the shift must exceed all that rounding can hide in the factors. Each of the
    equal `blocks` of x has its own shift, since a mass is far better conditioned than a stiffness.
    """

    def __init__(self, S: Uncertain, blocks: int, P: Uncertain | None = None) -> None:
        if not np.all(S.centre.diagonal() > 0):
            raise VerificationError("a diagonal entry is not positive")
        self._scale = 1 / np.sqrt(S.centre.diagonal())
        S = S.rescaled(self._scale)
        self.rate = 0.0
        self._factors: SuperLU | None = None
        gershgorin = 2 - spectral_bound(abs(S.centre) + 2 * S.radius)
        self._floor = np.full(len(self._scale), gershgorin)
        if P is not None or gershgorin < 0.5:
            self._factor(S, blocks, None if P is None else P.rescaled(self._scale))
        self.reach: HostArray = self._scale / np.sqrt(self._floor) * SLACK

    def _factor(self, S: Uncertain, blocks: int, P: Uncertain | None) -> None:
        shift, self.rate = _room_below(S.centre, blocks, P)
        P = P or S  # any matrix will do, at a rate of zero
        for _ in range(3):
            self._H = S.centre - self.rate * P.centre - diagonal(shift)
            if (factors := _positive_factors(self._H)) is not None:
                break
            shift, self.rate = shift / 4, self.rate / 4
        else:
            raise VerificationError("it is too close to singular")
        self._factors, self._deficit = factors, _deficit(factors)
        self._sizes = abs(self._H)
        self._rounding = rounding(self._H)
        hidden = self._deficit + spectral_bound(S.radius + self.rate * P.radius)
        self._floor = shift / SLACK - hidden * SLACK
        if not np.all(self._floor > shift / 8):
            raise VerificationError("it is too close to singular")

    def largest_ratio(self, other: Sparse) -> float:
        """About the largest eigenvalue of S⁻¹ other, by power iteration. Not verified."""
        other = scaled(other, self._scale, self._scale)
        x = np.random.default_rng(0).standard_normal(len(self._scale))
        for _ in range(_POWER_ITERATIONS):
            x = other @ (x / np.abs(x).max())
            x = x if self._factors is None else self._factors.solve(x)
        return float(np.abs(x).max())

    def release(self) -> None:
        """Free the factors. Later bounds are still true, but looser."""
        self._factors = None

    def inverse_form(self, X: Sparse | HostArray, radius: Sparse | None = None) -> HostArray:
        """A matrix above XᵀS⁻¹X, for the true X within `radius` of this one.

        With K = H + deficit ⪰ 0 and X = KZ + R for any Z, that is ZᵀKZ + Rᵀ floor⁻¹ R.
        """
        steep = diagonal(SLACK / np.sqrt(self._floor))
        rows, summing = diagonal(self._scale), (len(self._scale) + 8) * EPSILON
        X = rows @ X
        doubt = EPSILON * abs(X) if radius is None else rows @ radius + EPSILON * abs(X)
        if self._factors is None or X.shape[1] > _MAX_SOLVED_COLUMNS:
            sizes = steep @ (abs(X) + doubt)
            overlap = _dense(sizes.T @ sizes) * SLACK
            return dominate(np.zeros_like(overlap), overlap)
        X = _dense(X)
        Z = self._factors.solve(X)
        R = np.abs(X - self._H @ Z) + _dense(doubt) + self._deficit * np.abs(Z)
        R += self._rounding * (np.abs(X) + self._sizes @ np.abs(Z))
        x, z, r, rest = (np.linalg.norm(one, axis=0) * SLACK for one in (X, Z, R, steep @ R))
        return dominate(Z.T @ X, np.outer(z, 2 * r + summing * x) + np.outer(rest, rest))


def _dense(matrix: Sparse | HostArray) -> HostArray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _room_below(S: Sparse, blocks: int, P: Uncertain | None) -> tuple[HostArray, float]:
    """A diagonal and a multiple of P that S can probably spare, both at once."""
    if (factors := _positive_factors(S)) is None:
        raise VerificationError("it is not positive definite")

    def lowest(mass: Sparse) -> float:
        x = slowest_direction(factors, mass)
        return float(x @ (S @ x) / (x @ (mass @ x)))

    masks = np.repeat(np.eye(blocks), S.shape[0] // blocks, axis=1)
    shift = np.array([lowest(diagonal(mask)) / 6 for mask in masks]) @ masks
    rate = 0.0 if P is None else lowest(P.centre) / 2
    if not (np.all(shift >= 0) and rate >= 0):
        raise VerificationError("it is too close to singular")
    return shift, rate


def _positive_factors(matrix: Sparse) -> SuperLU | None:
    factors = factorize(matrix, pivoting=0)
    if factors is None or not np.array_equal(factors.perm_r, factors.perm_c):
        return None
    return factors if np.all(factors.U.diagonal() > 0) else None


def _deficit(factors: SuperLU) -> float:
    """How far below zero an eigenvalue of the factored matrix can be.

    The matrix is LDLᵀ + L(U − DLᵀ) + δ, where D > 0 is the diagonal of U, and elimination leaves
    |δ| ≤ γ|L||U| with γ the rounding of a sum as long as that row of L.
    """
    L, U = factors.L, factors.U  # copies, which the factors keep but do not use
    n, pivots, mirror = L.shape[0], diagonal(U.diagonal()), L.tocsr()
    across, down = np.zeros(n), np.zeros(n)  # the row and column sums of |U − DLᵀ|
    np.abs(L.data, out=L.data)
    reach = L.T @ np.ones(n)
    for start in range(0, n, step := max(n // 16, 10_000)):  # in pieces, to save memory
        part = slice(start, min(start + step, n))
        asymmetry = abs(_columns(U, part) - pivots @ _columns(mirror.T, part))
        across += asymmetry.sum(axis=1)
        down[part] = asymmetry.T @ reach
    np.abs(U.data, out=U.data)
    gamma = (np.diff(mirror.indptr) + 8) * EPSILON
    rows = gamma * (L @ U.sum(axis=1)) + L @ across
    columns = U.T @ (L.T @ gamma) + down
    for copy in (L, U):
        copy.resize((0, 0))
        copy.prune()
    return float(np.max(rows + columns)) / 2 * SLACK


def _columns(matrix: Sparse, part: slice) -> Sparse:
    """SciPy's own slicing crashes if the memory runs out."""
    ends = matrix.indptr[part.start : part.stop + 1]
    data, rows = (one[ends[0] : ends[-1]] for one in (matrix.data, matrix.indices))
    return Sparse((data, rows, ends - ends[0]), (matrix.shape[0], len(ends) - 1))
