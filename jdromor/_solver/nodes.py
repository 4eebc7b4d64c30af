"""The frequencies at which the quadrature objective compares a model with the system."""

from typing import NamedTuple

import numpy as np

from jdromor._ambiguity import peaks
from jdromor._linalg import circle
from jdromor._linalg.arrays import AnyArray, namespace, round_up
from jdromor._linalg.circle import Rational, Rule
from jdromor._linalg.eigenvalues import eigenvalues
from jdromor._linalg.normal_form import Triple
from jdromor._linalg.resolvent import rows_at, times_real
from jdromor._systems import cayley

# Where the error is probed near a pole, in half-widths of its peak.
_ACROSS_A_POLE = np.array([-1.7, 0, 1.7])
# Counts of poles and nodes are multiples of this, so that similar problems share a program.
_SIZE_STEP = 16


class Nodes(NamedTuple):
    """A quadrature rule on the circle, with the fixed responses there. Node 0 is frequency 0."""

    points: AnyArray
    factors: AnyArray  # from the response of a discrete equivalent to that of its original
    shares: AnyArray  # weights for the mean over the circle
    weights: AnyArray  # weights for the integral over frequency
    system: AnyArray  # G − D
    shaping: AnyArray  # the filter W

    def basis(self, A: AnyArray, C: AnyArray) -> AnyArray:
        """Return [L, I] at each node, where the model's response less D is L B̂ + (D̂ − D)."""
        xp = namespace(A, self.points)
        rows = self.factors[:, None, None] * rows_at(*map(xp.asarray, (C, A, self.points)))
        identity = xp.broadcast_to(xp.eye(len(C), dtype=rows.dtype), (len(rows), len(C), len(C)))
        return xp.concatenate([rows, identity], axis=2)

    def states(self, A: AnyArray, B: AnyArray) -> AnyArray:
        """Return (zI − A)⁻¹B at each node."""
        xp = namespace(A, self.points)
        return rows_at(*map(xp.asarray, (B.T, A.T, self.points))).swapaxes(1, 2)

    def difference(self, basis: AnyArray, coefficients: AnyArray) -> AnyArray:
        """Return G − Ĝ at each node, for the coefficients [B̂; D̂ − D]."""
        return self.system - times_real(basis, coefficients)


class Responses(NamedTuple):
    """The responses of the system and the filter, in a form that is cheap at any frequency."""

    system: Rational
    shaping: Rational
    factors: AnyArray  # as in `Nodes`, at z = 1 and z = −1; they are linear in z

    @classmethod
    def of(
        cls, system: Triple, shaping: tuple[Triple, AnyArray] | None, shift: AnyArray | float | None
    ) -> "Responses":
        """Tabulate the discrete equivalents of the system, and of the filter with its D."""
        xp, (outputs, inputs) = namespace(*system), (len(system.C), system.B.shape[1])
        if shaping is None:
            shaping = (
                Triple(xp.zeros((1, 1)), xp.zeros((1, inputs)), xp.zeros((inputs, 1))),
                xp.eye(inputs),
            )
        poles = xp.concatenate([eigenvalues(system.A), eigenvalues(shaping[0].A)])
        poles = xp.pad(poles, (0, -len(poles) % _SIZE_STEP))
        rule = circle.rule_for([(poles, 1)])

        def tabulated(one: Triple, D: AnyArray) -> Rational:
            return Rational(poles, rule, cayley.response(one, D, shift, rule.angles))

        factors = cayley.response_factor(xp.array([1 + 0j, -1]), shift).real
        return cls(tabulated(system, xp.zeros((outputs, inputs))), tabulated(*shaping), factors)

    def at(self, rule: Rule) -> Nodes:
        angles, shares = peaks.with_probes(rule, rule.angles[:0])
        points, (low, high) = circle.on_circle(angles), self.factors
        factors = (low * (1 + points) + high * (1 - points)) / 2
        weights = shares / namespace(shares).where(shares > 0, abs(factors) ** 2, 1)
        return Nodes(
            points, factors, shares, weights, self.system.at(angles), self.shaping.at(angles)
        )

    def around(self, A: AnyArray, C: AnyArray, coefficients: AnyArray | None, spare: int) -> Nodes:
        """Return nodes that integrate a model's error exactly, and that of models near it nearly.

        `spare` further nodes go to the peaks of the error, where a correlated input gathers.
        """
        xp, own = namespace(A), eigenvalues(A)
        poles = xp.concatenate([self.system.poles, own])
        counts = np.repeat([1.0, 3.0], [len(self.system.poles), len(own)])
        if spare and coefficients is not None:
            counts = counts + 2 * spare * self._shares(poles, A, C, coefficients) // 1
        size = round_up(len(self.system.poles) // 2 + 2 * len(A) + 8, _SIZE_STEP) + spare
        # The second group, of broader poles, lets the model's poles move away from the circle.
        return self.at(circle.rule_for([(poles, counts), (own * xp.abs(own) ** 2, 1)], size))

    def _shares(
        self, poles: AnyArray, A: AnyArray, C: AnyArray, coefficients: AnyArray
    ) -> AnyArray:
        """Share the spare nodes out: most go to the poles near which the error is large and sharp.

        Nodes at the peaks alone would not do, because the descent would move each peak aside.
        """
        xp = namespace(poles)
        centres = abs(xp.angle(poles))[:, None]
        angles = (centres + (1 - xp.abs(poles))[:, None] * _ACROSS_A_POLE).ravel()
        angles = xp.minimum(abs(xp.angle(circle.on_circle(angles))), np.pi * (1 - 1e-6))
        probes = self.at(Rule(angles, 0 * angles))
        error = probes.difference(probes.basis(A, C), coefficients) @ probes.shaping
        gains = peaks.squared_gain(error[1:]).reshape(len(poles), -1) * (poles != 0)[:, None]
        gains = gains / xp.where(gains.max() > 0, gains.max(), 1)
        shares = xp.sqrt(xp.ptp(gains, axis=1)) * gains.max(axis=1) ** 1.5 + 1e-9
        return shares / shares.sum()
