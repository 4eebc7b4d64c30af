"""A proven bound on the worst case over correlated inputs, from a dissipation inequality.

Scale the error F by 1/√λ. If a storage function xᵀXx shows that I − F*F ⪰ Δ*RΔ on the boundary,
with R ≻ 0 and Δ = I − K(zI − A)⁻¹B, then (I − F*F)⁻¹ is at most the spectrum of Δ⁻¹R^(−1/2). The
mean of that is a Gramian of A + BK. X and the Gramian are found in float64 with a
margin, and judged by their residuals. docs/method.md has the argument.
"""

from collections.abc import Callable

import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._ambiguity.peaks import rule_for_every_radius
from jdromor._ambiguity.spectrum import WorstInput, gains_of, worst_input
from jdromor._certify.dual import semidefinite_above
from jdromor._linalg import circle, doubling
from jdromor._linalg.arrays import HostArray, symmetric_part
from jdromor._linalg.conditioning import EnclosedSystem, input_normal, limit_transient_growth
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

# The share of the bound that the margin in each inequality may cost.
_MARGIN_COST = 1e-7
# How far λ stays above the peak gain. A wider gap is tried if a proof fails.
_PEAK_GAPS = (1e-6, 1e-4, 1e-2, 1.0, 1e3)
_MAX_CORRECTIONS = 8


class CorrelatedError:
    """A stable error system, given by its discrete equivalent and its D, ready for any ball."""

    def __init__(self, error: EnclosedSystem, D: Enclosure, shift: float | None) -> None:
        normal = input_normal(limit_transient_growth(error).system)
        self.shift, self.discrete = shift, normal.rounded()
        self.A, self.B, self.C, self.D = normal.A, normal.B, normal.C, D
        self._normal, self.identity = normal, Enclosure.identity(len(self.A.high))
        if shift is not None:  # back to continuous time, keeping C
            inverse = solve(self.identity + self.A, self.identity)
            self.A = (self.identity - inverse.scaled(2.0)).scaled(shift)
            self.B = (inverse @ self.B).scaled((2 * shift) ** 0.5)

        poles = eigenvalues(self.discrete.A)
        response = circle.interpolant(
            lambda angles: cayley.response(self.discrete, self.D.high, shift, angles), [(poles, 1)]
        )
        rule = cayley.over_frequency(rule_for_every_radius(response), shift)
        self.angles = np.asarray(rule.angles)
        self.gains = gains_of(response.at(self.angles), rule.weights)
        # About the most that the squared state can be, for an input of size 1.
        self.state_gain = 8 * np.sum(1 / np.maximum(1 - np.abs(poles), 1e-16)) / (shift or 1)

    def estimate(self, covariances: CovarianceSet, offset: Enclosure) -> WorstInput:
        """Return the worst input and its error, by quadrature in plain float64."""
        nominal, radius = covariances
        return worst_input(self.gains, nominal, np.array(radius), offset.high[:, 0])

    def bound(self, covariances: CovarianceSet, offset: Enclosure) -> float:
        """Return the dual function at a λ near the best, or infinity if no proof is found.

        `offset` is the error that the input's mean causes.
        """
        if not (self.C.magnitude().any() or self.D.magnitude().any()):
            return offset.norm() ** 2 * ROUND_UP
        worst = self.estimate(covariances, offset)
        nominal, radius = semidefinite_above(covariances.nominal), covariances.radius
        floor = max((1e-10 * self.C.norm()) ** 2 / (self.shift or 1), 1e-280)
        top = max(float(self.gains.values.max()), floor)
        power = (np.sqrt(np.trace(nominal) * (self.shift or 1)) + radius) ** 2
        best = top / max(float(worst.reciprocal) * top, 1e-30)
        for gap in _PEAK_GAPS:
            gain = max(best, top * (1 + gap)) ** -0.5
            worth = max(float(worst.error), 1e-20 * top * power) * gain**2 / (power or 1.0)
            margin = min(_MARGIN_COST * worth, 0.1 * (1 - top * gain**2)) / self.state_gain
            try:
                excess = Enclosure.exact(nominal) @ self._excess(gain, margin)
                total = radius * radius + excess.trace() + self._mean_term(gain, offset)
                return total / gain / gain * ROUND_UP
            except (VerificationError, np.linalg.LinAlgError):
                continue
        return np.inf

    def _excess(self, gain: float, margin: float) -> Enclosure:
        """Return a matrix whose symmetric part is above ⟨(I − F*F)⁻¹ − I⟩, for F times `gain`."""
        A, B, n = self.A, self.B, len(self.A.high)
        scale = Enclosure.identity(len(self.C.high), gain)
        C, D, unit = scale @ self.C, scale @ self.D, Enclosure.identity(B.high.shape[1])

        def feedback(X: Enclosure) -> tuple[Enclosure, Enclosure, Enclosure]:
            """Return R, RK and K."""
            BX = B.T @ X
            if self.shift is not None:
                return unit, BX, BX
            R, RK = unit - D.T @ D - BX @ B, BX @ A + D.T @ C
            return R, RK, solve(R, RK)

        def riccati(X: Enclosure) -> Enclosure:
            _, RK, K = feedback(X)
            return self._change(A, X) + C.T @ C + RK.T @ K

        outputs = np.vstack([C.high, margin**0.5 * np.eye(n)])
        padded = np.pad(D.high, ((0, n), (0, 0)))
        discrete, direct = cayley.as_function_of_z(
            self.discrete._replace(C=outputs), padded, self.shift
        )
        X = Enclosure.exact(doubling.bounded_real(*discrete, direct))
        closed = A.high + B.high @ feedback(X)[2].high
        X = self._negative(riccati, X, closed, margin)

        R, _, K = feedback(X)
        if not is_positive_definite(R):
            raise VerificationError("the gain is not below the multiplier")
        closed_loop, source = (A + B @ K).T, B @ solve(R, B.T)
        stepping = cayley.to_discrete(Triple(closed, B.high, C.high), self.shift).A
        margin = _MARGIN_COST * (self.shift or 1) / 2.0 ** int(doubling.decay(stepping).doublings)
        P = Enclosure.exact(self._lyapunov(closed.T, source.high + margin * np.eye(n)))
        P = self._negative(lambda P: self._change(closed_loop, P) + source, P, closed.T, margin)
        if not is_positive_definite(P):
            raise VerificationError("the worst input could not be proved stable")
        if self.shift is not None:
            return K @ B + K @ P @ K.T
        # R⁻¹ − I, without the subtraction.
        return solve(R, D.T @ D + B.T @ X @ B) + K @ P @ K.T

    def _change(self, A: Enclosure, X: Enclosure) -> Enclosure:
        """Return the matrix of the change of xᵀXx along the free motion. X is symmetric."""
        XA = X @ A
        return A.T @ XA - X if self.shift is None else XA + XA.T

    def _lyapunov(self, A: HostArray, source: HostArray) -> HostArray:
        """Return the X whose change along A is minus the source."""
        step, _, resolvent = cayley.to_discrete(Triple(A, A, np.eye(len(A))), self.shift)
        return symmetric_part(doubling.lyapunov(step.T, resolvent.T @ source @ resolvent))

    def _negative(
        self, equation: Callable[[Enclosure], Enclosure], X: Enclosure, A: HostArray, margin: float
    ) -> Enclosure:
        """Correct X until the equation's value is within `margin` of −margin × I, and so negative.

        The margin grows if the value's own uncertainty would fill it. That only loosens the bound.
        """
        for _ in range(_MAX_CORRECTIONS):
            value = equation(X)
            if margin < 2 * (uncertainty := Enclosure.exact(value.radius).norm()):
                margin = 4 * uncertainty
            residual = value + Enclosure.identity(len(A), margin)
            if residual.norm() < margin:
                return X
            if not np.isfinite(residual.high).all():
                break
            X = (X + Enclosure.exact(self._lyapunov(A, residual.high))).centre()
        raise VerificationError("a residual does not vanish")

    def _mean_term(self, gain: float, offset: Enclosure) -> float:
        """Return eᵀ(λI − F₀F₀ᵀ)⁻¹e. The dissipation inequality has shown the matrix definite."""
        if not offset.magnitude().any():
            return 0.0
        scale = Enclosure.identity(len(offset.high), gain)
        A, B, C, _ = self._normal
        steady = (C @ solve(self.identity - A, B)).scaled(cayley.gain_scale(self.shift)) + self.D
        F, e = scale @ steady, scale @ offset
        return (e.T @ solve(Enclosure.identity(len(e.high)) - F @ F.T, e)).trace()
