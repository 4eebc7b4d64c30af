"""A proof that a sparse symmetric matrix is positive definite, and bounds on its inverse."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import SuperLU

from jdromor._compression.bounds import SLACK, dominate, rounding, spectral_bound
from jdromor._compression.factorization import diagonal, factorize, scaled, slowest_direction
from jdromor._compression.sparse_enclosure import SparseEnclosure
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import VerificationError
from jdromor._systems.sparse_input import Sparse

# More columns than this are bounded without solves, which is looser but stays sparse.
_MAX_SOLVED_COLUMNS = 48


class Definite:
    """Proves xᵀSx ≥ ‖x / weights‖² + rate xᵀPx, or raises VerificationError.

    S and P stand for their symmetric parts, and P must be proved semidefinite elsewhere. With S
    scaled to a unit diagonal, H = S − rate P − shift is factored, and the shift must exceed all
    that rounding can hide in the factors. `like` guesses the direction in which S is least, which
    saves the factorisation that would find it.
    """

    def __init__(
        self, S: SparseEnclosure, P: SparseEnclosure | None = None, like: HostArray | None = None
    ) -> None:
        if not np.all(S.centre.diagonal() > 0):
            raise VerificationError("a diagonal entry is not positive")
        self._scale = 1 / np.sqrt(S.centre.diagonal())
        S = self._scaled(S)
        self.rate = 0.0
        self._factors: SuperLU | None = None
        self._floor = 2 - spectral_bound(abs(S.centre) + 2 * S.radius)  # by Gershgorin's theorem
        if P is not None or self._floor < 0.5:
            self._factor(S, None if P is None else self._scaled(P), like)
        self.weights: HostArray = self._scale / math.sqrt(self._floor) * SLACK
        """The norm of weights ∘ x bounds the norm of x in S⁻¹."""

    def _scaled(self, matrix: SparseEnclosure) -> SparseEnclosure:
        matrix = matrix.symmetric_part()
        centre = scaled(matrix.centre, self._scale, self._scale)
        # The allowance also covers the shifts that are subtracted later.
        radius = scaled(matrix.radius, self._scale, self._scale) + 4 * EPSILON * abs(centre)
        return SparseEnclosure(centre, radius)

    def _factor(
        self, S: SparseEnclosure, P: SparseEnclosure | None, like: HostArray | None
    ) -> None:
        identity = diagonal(np.ones(len(self._scale)))
        pencils = (identity, identity if P is None else P.centre)
        for x, y, share in _trials(S.centre, pencils, None if like is None else like / self._scale):
            shift = share * float(x @ (S.centre @ x) / (x @ x)) / 6
            if P is not None:
                self.rate = share * float(y @ (S.centre @ y) / (y @ (P.centre @ y))) / 2
            self._H = S.centre - self.rate * pencils[1] - shift * identity
            if shift > EPSILON and self.rate >= 0 and (factors := _positive_factors(self._H)):
                break
        else:
            raise VerificationError("it is not positive definite, or too close to singular")
        self.softest, P = y * self._scale, P or S  # any P will do, at a rate of zero
        self._factors, self._rounding, deficit = factors, rounding(self._H), _deficit(factors)
        # This bounds how far K z is from the computed H z, for a z of norm 1.
        self._product_error = (deficit + self._rounding * spectral_bound(abs(self._H))) * SLACK
        hidden = deficit + spectral_bound(S.radius + self.rate * P.radius)
        self._floor = shift / SLACK - hidden * SLACK
        if not self._floor > shift / 8:
            raise VerificationError("it is too close to singular")

    def release(self) -> None:
        """Free the factors. Later bounds are still true, but looser."""
        self._factors = self._H = None

    def solve(self, X: HostArray) -> HostArray:
        """Return about S⁻¹X. This is not verified."""
        assert self._factors is not None
        return self._scale[:, None] * self._factors.solve(self._scale[:, None] * X)

    def inverse_form(self, given: SparseEnclosure) -> HostArray:
        """Return a matrix above XᵀS⁻¹X, for the true X."""
        X = diagonal(self._scale) @ given.centre
        radius = diagonal(self._scale) @ given.radius
        if self._factors is not None and X.shape[1] <= _MAX_SOLVED_COLUMNS:
            return self._solved_form(X.toarray(), _column_norms(radius.toarray()))
        sizes = abs(X) + radius
        overlap = (sizes.T @ sizes).toarray() / self._floor * SLACK
        return dominate(np.zeros_like(overlap), overlap)

    def _solved_form(self, X: HostArray, errors: HostArray | float = 0.0) -> HostArray:
        """Do the same for a scaled X, whose columns are off by a rounding and by these norms.

        With K = H + deficit ⪰ 0 and X = KZ + R for any Z, the form is ZᵀKZ + RᵀR / floor.
        """
        assert self._factors is not None
        Z, summing = np.ascontiguousarray(self._factors.solve(X)), (len(X) + 8) * EPSILON
        x, z, r = (_column_norms(one) for one in (X, Z, X - self._H @ Z))
        r += errors + (self._rounding + EPSILON) * x + self._product_error * z
        return dominate(Z.T @ X, np.outer(z, 2 * r + summing * x) + np.outer(r, r) / self._floor)

    def inverse_norms(self, X: HostArray, negligible: float) -> HostArray:
        """Bound the norm in S⁻¹ of each column of X, solving only for the directions that count."""
        weighted = self.weights[:, None] * X
        squares, turn = np.linalg.eigh(weighted.T @ weighted)
        turn = turn[:, squares > negligible**2][:, -_MAX_SOLVED_COLUMNS:]
        norms = np.zeros(X.shape[1])
        if turn.size and self._factors is not None:
            main = X @ turn
            form = self._solved_form(self._scale[:, None] * main)
            form = dominate(form, (2 * len(form) + 4) * EPSILON * np.abs(form))
            sizes = np.sqrt(self.weights**2 @ main**2)
            norms = np.sqrt(np.sum(turn @ form * turn, axis=1))
            norms += (len(form) + 2) * EPSILON * (np.abs(turn) @ sizes)
            weighted = self.weights[:, None] * (X - main @ turn.T)
        return (norms + _column_norms(weighted)) * SLACK


def _column_norms(X: HostArray) -> HostArray:
    return np.sqrt(np.einsum("ij,ij->j", X, X)) * SLACK


def _trials(
    S: Sparse, masses: tuple[Sparse, Sparse], guess: HostArray | None
) -> Iterator[tuple[HostArray, HostArray, float]]:
    """Yield directions in which S is least beside each mass, and the share of that to subtract."""
    if guess is not None:
        yield guess, guess, 1.0
    if (factors := _positive_factors(S)) is not None:
        x, y = (slowest_direction(factors, mass) for mass in masses)
        del factors
        yield from ((x, y, share) for share in (1, 1 / 4, 1 / 16))


def _positive_factors(matrix: Sparse) -> SuperLU | None:
    factors = factorize(matrix, pivoting=0)
    if factors is None or not np.array_equal(factors.perm_r, factors.perm_c):
        return None
    return factors if np.all(factors.U.diagonal() > 0) else None


def _deficit(factors: SuperLU) -> float:
    """Bound how far below zero an eigenvalue of the factored matrix can be.

    The matrix is LDLᵀ + L(U − DLᵀ) + δ, where D > 0 is the diagonal of U, and elimination leaves
    |δ| ≤ γ|L||U| with γ the rounding of a sum as long as that row of L.
    """
    L, U = factors.L, factors.U  # copies, which the factors keep but do not use
    n, pivots, mirror = L.shape[0], diagonal(U.diagonal()), L.tocsr()
    across, down = np.zeros(n), np.zeros(n)  # the row and column sums of |U − DLᵀ|
    np.abs(L.data, out=L.data)
    sums = L.T @ np.ones(n)
    for start in range(0, n, step := max(n // 16, 10_000)):  # in pieces, to save memory
        part = slice(start, min(start + step, n))
        asymmetry = abs(_columns(U, part) - pivots @ _columns(mirror.T, part))
        across += asymmetry.sum(axis=1)
        down[part] = asymmetry.T @ sums
    np.abs(U.data, out=U.data)
    gamma = (np.diff(mirror.indptr) + 8) * EPSILON
    rows = gamma * (L @ U.sum(axis=1)) + L @ across
    columns = U.T @ (L.T @ gamma) + down
    for copy in (L, U):
        copy.resize((0, 0))
        copy.prune()
    return float(np.max(rows + columns)) / 2 * SLACK


def _columns(matrix: Sparse, part: slice) -> Sparse:
    """Slice columns by hand, because SciPy's own slicing crashes if the memory runs out."""
    ends = matrix.indptr[part.start : part.stop + 1]
    data, rows = (one[ends[0] : ends[-1]] for one in (matrix.data, matrix.indices))
    return Sparse((data, rows, ends - ends[0]), (matrix.shape[0], len(ends) - 1))
