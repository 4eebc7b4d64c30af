"""A proven bound on the worst case over correlated inputs, from a dissipation inequality.

Scale the error F by 1/√λ. If a storage function xᵀXx shows that I − F*F ⪰ Δ*RΔ on the boundary,
with R ≻ 0 and Δ = I − K(zI − A)⁻¹B, then (I − F*F)⁻¹ is at most the spectrum of Δ⁻¹R^(−1/2). The
mean of that is a Gramian of A + BK. X and the Gramian are found in float64 with some room to
spare, and judged by their residuals. docs/method.md has the argument.
"""

from collections.abc import Callable

import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._ambiguity.peaks import rule_for_every_radius
from jdromor._ambiguity.spectrum import WorstInput, gains_of, worst_input
from jdromor._certify.dual import semidefinite_above
from jdromor._certify.series import Whole
from jdromor._linalg import circle, doubling
from jdromor._linalg.arrays import HostArray, symmetric_part
from jdromor._linalg.conditioning import input_normal, limit_transient_growth
from jdromor._linalg.eigenvalues import eigenvalues
from jdromor._linalg.enclosure import (
    ROUND_UP,
    Enclosure,
    VerificationError,
    is_positive_definite,
    solve,
)
from jdromor._linalg.normal_form import Triple
from jdromor._systems import cayley

# The share of the bound that the room in each inequality may cost.
_ROOM = 1e-7
# How far λ stays above the peak gain. A wider margin is tried if a proof fails.
_MARGINS = (1e-6, 1e-4, 1e-2, 1.0, 1e3)
_MAX_CORRECTIONS = 8


class CorrelatedError:
    """A stable error system, made ready for any number of balls."""

    def __init__(self, error: Whole, shift: float | None) -> None:
        normal = input_normal(limit_transient_growth(error.image).system)
        self.shift, self.image = shift, normal.rounded()
        self.A, self.B, self.C, self.D = normal.A, normal.B, normal.C, error.D
        self.identity = Enclosure.identity(len(self.A.high))
        state = solve(self.identity - self.A, self.B)
        self.steady = (self.C @ state).scaled(cayley.gain_scale(shift)) + self.D
        if shift is not None:  # back to continuous time, keeping C
            inverse = solve(self.identity + self.A, self.identity)
            self.A = (self.identity - inverse.scaled(2.0)).scaled(shift)
            self.B = (inverse @ self.B).scaled((2 * shift) ** 0.5)

        poles = eigenvalues(self.image.A)
        response = circle.tabulate(
            lambda angles: cayley.response(self.image, self.D.high, shift, angles), [(poles, 1)]
        )
        rule = cayley.over_frequency(rule_for_every_radius(response), shift)
        self.angles = np.asarray(rule.angles)
        self.gains = gains_of(response.at(self.angles), rule.weights)
        # About the most that the squared state can be, for an input of size 1.
        self.reach = 8 * np.sum(1 / np.maximum(1 - np.abs(poles), 1e-16)) / (shift or 1)

    def estimate(self, covariances: CovarianceSet, offset: HostArray) -> WorstInput:
        return worst_input(self.gains, covariances.nominal, np.array(covariances.radius), offset)

    def bound(self, covariances: CovarianceSet, offset: Enclosure) -> float:
        """d(λ), at a λ near the best. `offset` is the error that the input's mean causes."""
        if not (self.C.magnitude().any() or self.D.magnitude().any()):
            return offset.norm() ** 2 * ROUND_UP
        worst = self.estimate(covariances, offset.high[:, 0])
        nominal, radius = semidefinite_above(covariances.nominal), covariances.radius
        floor = max((1e-10 * self.C.norm()) ** 2 / (self.shift or 1), 1e-280)
        top = max(float(self.gains.values.max()), floor)
        power = (np.sqrt(np.trace(nominal) * (self.shift or 1)) + radius) ** 2
        best = top / max(float(worst.reciprocal) * top, 1e-30)
        for margin in _MARGINS:
            gain = max(best, top * (1 + margin)) ** -0.5
            worth = max(float(worst.error), 1e-20 * top * power) * gain**2 / (power or 1.0)
            room = min(_ROOM * worth, 0.1 * (1 - top * gain**2)) / self.reach
            try:
                excess = Enclosure.exact(nominal) @ self._excess(gain, room)
                total = radius * radius + excess.trace() + self._mean_term(gain, offset)
                return total / gain / gain * ROUND_UP
            except (VerificationError, np.linalg.LinAlgError):
                continue
        raise VerificationError("no storage function could be verified")

    def _excess(self, gain: float, room: float) -> Enclosure:
        """A matrix whose symmetric part is above ⟨(I − F*F)⁻¹ − I⟩, for F times `gain`."""
        A, B, n = self.A, self.B, len(self.A.high)
        scale = Enclosure.identity(len(self.C.high), gain)
        C, D, unit = scale @ self.C, scale @ self.D, Enclosure.identity(B.high.shape[1])

        def feedback(X: Enclosure) -> tuple[Enclosure, Enclosure, Enclosure]:
            """R, RK and K."""
            BX = B.T @ X
            if self.shift is not None:
                return unit, BX, BX
            R, RK = unit - D.T @ D - BX @ B, BX @ A + D.T @ C
            return R, RK, solve(R, RK)

        def riccati(X: Enclosure) -> Enclosure:
            _, RK, K = feedback(X)
            return self._change(A, X) + C.T @ C + RK.T @ K

        outputs = np.vstack([C.high, room**0.5 * np.eye(n)])
        padded = np.pad(D.high, ((0, n), (0, 0)))
        discrete, direct = cayley.as_function_of_z(
            self.image._replace(C=outputs), padded, self.shift
        )
        X = Enclosure.exact(doubling.bounded_real(*discrete, direct))
        closed = A.high + B.high @ feedback(X)[2].high
        X = self._negative(riccati, X, closed, room)

        R, _, K = feedback(X)
        if not is_positive_definite(R):
            raise VerificationError("the gain is not below the multiplier")
        closed_loop, source = (A + B @ K).T, B @ solve(R, B.T)
        stepping = cayley.to_discrete(Triple(closed, B.high, C.high), self.shift).A
        room = _ROOM * (self.shift or 1) / 2.0 ** int(doubling.decay(stepping).doublings)
        P = Enclosure.exact(self._lyapunov(closed.T, source.high + room * np.eye(n)))
        P = self._negative(lambda P: self._change(closed_loop, P) + source, P, closed.T, room)
        if not is_positive_definite(P):
            raise VerificationError("the worst input could not be proved stable")
        if self.shift is not None:
            return K @ B + K @ P @ K.T
        # R⁻¹ − I, without the subtraction.
        return solve(R, D.T @ D + B.T @ X @ B) + K @ P @ K.T

    def _change(self, A: Enclosure, X: Enclosure) -> Enclosure:
        """Of xᵀXx along the free motion, per step or per unit time. X is symmetric."""
        XA = X @ A
        return A.T @ XA - X if self.shift is None else XA + XA.T

    def _lyapunov(self, A: HostArray, source: HostArray) -> HostArray:
        """The X whose change along A is minus the source."""
        step, _, resolvent = cayley.to_discrete(Triple(A, A, np.eye(len(A))), self.shift)
        return symmetric_part(doubling.lyapunov(step.T, resolvent.T @ source @ resolvent))

    def _negative(
        self, equation: Callable[[Enclosure], Enclosure], X: Enclosure, A: HostArray, room: float
    ) -> Enclosure:
        """Correct X until the equation's value is within `room` of −room × I, and so negative.

        The room grows if the value's own uncertainty would fill it. That only loosens the bound.
        """
        for _ in range(_MAX_CORRECTIONS):
            value = equation(X)
            if room < 2 * (uncertainty := Enclosure.exact(value.radius).norm()):
                room = 4 * uncertainty
            residual = value + Enclosure.identity(len(A), room)
            if residual.norm() < room:
                return X
            if not np.isfinite(residual.high).all():
                break
            X = (X + Enclosure.exact(self._lyapunov(A, residual.high))).centre()
        raise VerificationError("a residual does not vanish")

    def _mean_term(self, gain: float, offset: Enclosure) -> float:
        """eᵀ(λI − F₀F₀ᵀ)⁻¹e. The dissipation inequality has shown the matrix to be definite."""
        if not offset.magnitude().any():
            return 0.0
        scale = Enclosure.identity(len(offset.high), gain)
        F, e = scale @ self.steady, scale @ offset
        return (e.T @ solve(Enclosure.identity(len(e.high)) - F @ F.T, e)).trace()
