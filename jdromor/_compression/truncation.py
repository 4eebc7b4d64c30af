"""Balanced truncation of a cascade, with a proven bound on its error.

The work is done on the transposed cascade (A, B, C), which is output normal. For any model
(Â, B̂, Ĉ) and any Y, let Δ = AᵀY + YÂ + CᵀĈ. Then the error is the sum of

    C (sI − A)⁻¹ (B − YB̂),    an all-pass image of (CY − Ĉ) x̂,    and    −C (sI − A)⁻¹ Δ x̂.

The first two are orthogonal, and Y is chosen to make the third a matter of rounding.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._compression.bounds import SLACK, dominate, power_of_two
from jdromor._compression.cascade import Cascade, input_normal
from jdromor._compression.lyapunov import StableMatrix, above, transposed_sylvester
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import Enclosure
from jdromor._linalg.normal_form import Triple

MAX_ORDER = 1200


class Truncated(NamedTuple):
    model: Triple  # of the transposed cascade: continuous, and output normal to rounding
    energies: list[HostArray]  # above the error matrices of terms that add up to the error


class Balancing:
    """The states of a cascade in order of importance, when its outputs have the given sizes."""

    def __init__(self, cascade: Cascade, c: HostArray, sizes: HostArray) -> None:
        # Reversing the order of the states makes the transposed state matrix upper triangular.
        reverse = slice(None, None, -1)
        self._A, self._gains = cascade.enclosed_a().T[reverse, reverse], cascade.gains()[::-1]
        self._B, self._C = c.T[::-1], cascade.b[::-1].T
        weighted = self._B * sizes
        self._basis, self._values, _ = np.linalg.svd(input_normal(self._A.high, weighted)[1])
        shares = np.sum((self._basis.T @ weighted) ** 2, axis=1)
        self._tails = np.cumsum(shares[::-1])[::-1]
        self.rank = int(np.clip(np.sum(self._values > 8 * EPSILON * self._values[0]), 1, MAX_ORDER))

    def order_for(self, energy: float) -> int:
        """Return about the least order whose error has this energy, over the sized outputs."""
        return int(np.clip(np.sum(2 * self._tails > energy), 1, self.rank))

    def truncate(self, order: int) -> Truncated:
        """Raise VerificationError if the model cannot be proved stable."""
        exact, A, B, C, basis = Enclosure.exact, self._A, self._B, self._C, self._basis[:, :order]
        model = Triple(basis.T @ (A.high @ basis), basis.T @ B, C @ basis)
        # With each state in units of its own size, small errors are not lost beside large states.
        units = power_of_two(self._values[:order] / (self._values[0] or 1.0))
        stable = StableMatrix(model.A * units / units[:, None], discrete=False)
        T, U = scipy.linalg.schur(model.A)
        Y, source = np.zeros_like(basis), exact(C.T) @ exact(model.C)
        defect = source
        for _ in range(2):  # the second pass is a step of iterative refinement
            Y = Y - transposed_sylvester(A.high, T, defect.high @ U) @ U.T
            defect = A.T @ exact(Y) + exact(Y) @ exact(model.A) + source
        rows, even_B = np.linalg.norm(defect.magnitude() * units, axis=1), model.B / units[:, None]
        rounded = float(self._gains @ rows * SLACK) ** 2 * stable.state_energy(even_B)

        missed, leak = exact(B) - exact(Y) @ exact(model.B), exact(C) @ exact(Y) - exact(model.C)
        inside, outside = above(missed.T @ missed), stable.energy(even_B, leak.scaled(units))
        both = dominate(inside + outside, 4 * EPSILON * (np.abs(inside) + np.abs(outside)))
        return Truncated(model, [both, rounded])
