"""The stability of the full system, and what it implies for any input and output matrices.

With P = TᵀE ≻ 0 and S = −(TᵀA + AᵀT) ≻ 0, the free response from Ex = Yu satisfies
∫ xᵀSx ≤ ‖TᵀYu‖² in the norm of P⁻¹. So Xᵀ(sE − A)⁻¹Y has an error matrix below
λmax(XᵀS⁻¹X) YᵀTP⁻¹TᵀY.
"""

import math

import numpy as np

from jdromor._compression.bounds import (
    SLACK,
    largest_eigenvalue,
    pull_back,
    rounding,
    spectral_bound,
)
from jdromor._compression.definite import Definite, Uncertain
from jdromor._compression.factorization import scaled
from jdromor._compression.multipliers import Multiplier, multipliers
from jdromor._compression.peak import Envelope
from jdromor._compression.pencil import Pencil
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import VerificationError
from jdromor._systems.sparse_input import Sparse

# A skew part of TᵀE is allowed for, if it is at most this share of the symmetric part.
_MAX_SKEW = 1e-3


class Proof:
    """Raises VerificationError unless the multiplier gives a Lyapunov function."""

    def __init__(self, pencil: Pencil, multiplier: Multiplier) -> None:
        self._pencil, self._left, self._sizes = pencil, multiplier.left, abs(multiplier.left)
        self._rounding = rounding(self._left)
        if multiplier.skew.max() > _MAX_SKEW * (self._sizes @ abs(pencil.E)).max():
            raise VerificationError("TᵀE is not symmetric")
        P, S = self._symmetric(pencil.E, 0.5), self._symmetric(pencil.A, -1.0)
        blocks = 1 if pencil.companion is None else 2
        self.storage = storage = Definite(P, blocks)
        self.loss = loss = Definite(S, blocks, P)

        dynamics = self._left @ pencil.A
        twist = scaled(abs(dynamics - dynamics.T), loss.reach, loss.reach)
        self.real_speeds: tuple[float, float] | None = None  # if the poles are about real
        if spectral_bound(twist) < 0.01:
            self.real_speeds = loss.rate, max(storage.largest_ratio(S.centre) / 2, loss.rate)
        # ‖ẋ‖ in the norm of P is at most `speed` times ‖x‖ in the norm of S.
        dynamics = abs(dynamics) + self._rounding * self._sizes @ abs(pencil.A)
        self._speed = spectral_bound(scaled(dynamics, storage.reach, loss.reach))
        # The skew part N of TᵀE adds 2xᵀNẋ to the rate of change of xᵀPx.
        skew = spectral_bound(scaled(multiplier.skew, loss.reach, storage.reach))
        self._kept = 1 / SLACK - 2 * skew * self._speed
        if not self._kept > 0.5:
            raise VerificationError("TᵀE is not symmetric enough")

    def _symmetric(self, matrix: Sparse, factor: float) -> Uncertain:
        product, sizes = self._left @ matrix, self._sizes @ abs(matrix)
        radius = (sizes + sizes.T) * (self._rounding * abs(factor))
        return Uncertain((product + product.T) * factor, radius)

    def output_size(self, X: Sparse | HostArray) -> float:
        """At least ‖Xᵀx‖ / √(xᵀSx), for every x."""
        return math.sqrt(largest_eigenvalue(self.loss.inverse_form(X)))

    def input_energy(self, Y: Sparse | HostArray) -> HostArray:
        """Above ∫ xᵀSx for impulses through Y, as a quadratic form in their heights."""
        radius = self._rounding * (self._sizes @ abs(Y))
        return self.storage.inverse_form(self._left @ Y, radius) / self._kept * SLACK

    def output_weights(self) -> HostArray:
        """w such that ‖w ∘ X‖ can replace `output_size`. It is looser, but needs only |X|."""
        return self.loss.reach

    def input_weights(self) -> HostArray:
        """w such that ‖w ∘ Y‖² can replace the trace of `input_energy`."""
        return pull_back(self._sizes, self.storage.reach / math.sqrt(self._kept)) * SLACK

    def envelope(self) -> Envelope:
        """Of the impulse response of the pencil, or of the discrete system that it stands for."""
        pencil, rate = self._pencil, self.loss.rate
        sensors = largest_eigenvalue(self.storage.inverse_form(pencil.C.T))
        height = math.sqrt(sensors * largest_eigenvalue(self.input_energy(pencil.B))) * SLACK
        if not pencil.discrete:
            return Envelope(height, self._kept * rate / 2)
        # With w the mean of two successive states, xᵀPx falls by 2wᵀSw from ‖w − ẇ‖², and the
        # first state is 2w for a step from the continuous one.
        share = 2 * self._kept / (1 / rate + 2 + self._speed**2) / SLACK
        return Envelope(2 * height, share / 2)


def find_proof(pencil: Pencil) -> Proof | None:
    for multiplier in multipliers(pencil):
        try:
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                return Proof(pencil, multiplier)
        except VerificationError:
            continue
    return None
