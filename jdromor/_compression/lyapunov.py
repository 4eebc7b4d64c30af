"""Dense matrix equations, and the proof that a small dense system is stable."""

import math

import numpy as np
import scipy.linalg

from jdromor._compression.bounds import SLACK, dominate, spectral_bound
from jdromor._compression.peak import Envelope
from jdromor._linalg import doubling
from jdromor._linalg.arrays import EPSILON, HostArray, symmetric_part
from jdromor._linalg.enclosure import Enclosure, VerificationError

_LEAF = 48
_TRIAL_PEAKS = 12


def triangular_sylvester(a: HostArray, b: HostArray, right: HostArray) -> HostArray:
    """Return X with aX + Xb = right, for quasi upper triangular a and b.

    LAPACK's solver makes no use of matrix products, so large problems are halved first.
    """
    if max(right.shape) <= _LEAF:
        X, scale, _ = scipy.linalg.lapack.dtrsyl(a, b, right)
        return X / scale
    if len(a) >= len(b):
        k = middle(a)
        low = triangular_sylvester(a[k:, k:], b, right[k:])
        return np.vstack([triangular_sylvester(a[:k, :k], b, right[:k] - a[:k, k:] @ low), low])
    k = middle(b)
    head = triangular_sylvester(a, b[:k, :k], right[:, :k])
    return np.hstack([head, triangular_sylvester(a, b[k:, k:], right[:, k:] - head @ b[:k, k:])])


def transposed_sylvester(a: HostArray, b: HostArray, right: HostArray) -> HostArray:
    """Return X with aᵀX + Xb = right. Reversing the rows makes aᵀ upper triangular."""
    return triangular_sylvester(np.ascontiguousarray(a.T[::-1, ::-1]), b, right[::-1])[::-1]


def middle(matrix: HostArray) -> int:
    k = len(matrix) // 2
    return k + 1 if matrix[k, k - 1] else k


def above(matrix: Enclosure) -> HostArray:
    """Return a float matrix above a symmetric enclosure, in the Loewner order."""
    return dominate(matrix.high, np.abs(matrix.low) + matrix.radius)


class StableMatrix:
    """Proves that A is stable, by an H ≻ 0 above the Gramian of (A, I), or raises."""

    def __init__(self, A: HostArray, discrete: bool) -> None:
        self.A, self._discrete, n = A, discrete, len(A)
        if not discrete:
            self.schur = scipy.linalg.schur(A)
        with np.errstate(over="ignore", invalid="ignore"):
            H, defect = self._gramian(Enclosure.identity(n))
        if not defect <= 0.5:
            raise VerificationError("no Lyapunov function could be verified")
        try:  # Cholesky's backward error is below the shift, so success proves H ≻ 0.
            np.linalg.cholesky(H - (n + 2) * EPSILON * np.diag(np.diag(H)) * n)
        except np.linalg.LinAlgError:
            raise VerificationError("no positive Lyapunov function could be verified") from None
        self._H, self._stretch = H, SLACK / (1 - defect)
        self.memory = spectral_bound(np.abs(H)) * self._stretch
        """At least ‖H‖, and half the peak gain of the resolvent."""

    def estimate(self, source: HostArray) -> HostArray:
        """Return the observability Gramian for CᵀC = source, not verified."""
        if self._discrete:
            return symmetric_part(doubling.lyapunov(self.A.T, source))
        T, U = self.schur
        return symmetric_part(U @ transposed_sylvester(T, T, -U.T @ source @ U) @ U.T)

    def _gramian(self, source: Enclosure) -> tuple[HostArray, float]:
        """Return an approximate Gramian, and a bound on the norm of its residual."""
        X, A = self.estimate(source.high), Enclosure.exact(self.A)
        product = Enclosure.exact(X) @ A
        change = A.T @ product - Enclosure.exact(X) if self._discrete else product + product.T
        return X, spectral_bound((change + source).magnitude())

    def state_energy(self, B: HostArray) -> HostArray:
        """Bound the error matrix of (A, B, I)."""
        return _form(self._H, B) * self._stretch * SLACK

    def energy(self, B: HostArray, C: Enclosure) -> HostArray:
        """Bound the error matrix of (A, B, C), but for the rounding of one sum."""
        X, defect = self._gramian(C.T @ C)
        return _form(X, B) + defect * self.state_energy(B)

    def gain(self, C: HostArray) -> float:
        """Bound the H∞ norm of (A, I, C), whose square is at most 4‖H‖ times the Gramian."""
        X, defect = self._gramian(Enclosure.exact(C.T) @ Enclosure.exact(C))
        return 2 * math.sqrt((spectral_bound(np.abs(X)) + defect * self.memory) * self.memory)

    def sizes(self, B: HostArray, C: HostArray) -> tuple[HostArray, float]:
        """Estimate the error matrix of (A, B, C) and, from below, its H∞ norm."""
        poles, identity = np.linalg.eigvals(self.A), np.eye(len(self.A))
        margins = 1 - np.abs(poles) if self._discrete else -poles.real
        sharpest = poles[np.argsort(margins)[:_TRIAL_PEAKS]]
        points = np.exp(1j * np.angle(sharpest)) if self._discrete else 1j * sharpest.imag
        gain = max(
            np.linalg.norm(C @ np.linalg.solve(point * identity - self.A, B), 2)
            for point in np.unique([*points[points.imag >= 0], float(self._discrete)])
        )
        return B.T @ self.estimate(C.T @ C) @ B, float(gain)

    def envelope(self, B: HostArray, C: HostArray) -> Envelope:
        # The least eigenvalue of H is at least 1 in discrete time, and 1 / 2‖A‖ in continuous.
        spread = self.memory * (1 if self._discrete else 2 * spectral_bound(np.abs(self.A)))
        height = spectral_bound(np.abs(B)) * spectral_bound(np.abs(C)) * math.sqrt(spread)
        return Envelope(height * (2 * self.memory + self._discrete) * SLACK, 0.5 / self.memory)


def _form(X: HostArray, B: HostArray) -> HostArray:
    return above(Enclosure.exact(B.T) @ (Enclosure.exact(X) @ Enclosure.exact(B)))
