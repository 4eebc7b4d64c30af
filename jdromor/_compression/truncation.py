"""Balanced truncation of the cascade (A, B, C), with a proven bound on its error.

For any model (Â, B̂, Ĉ) and any Y, let Δ = AᵀY + YÂ + CᵀĈ. Then the error is the sum of

    C (sI − A)⁻¹ (B − YB̂),    an all-pass image of (CY − Ĉ) x̂,    and    −C (sI − A)⁻¹ Δ x̂.

The first two are orthogonal, and Y is chosen to make the third a matter of rounding.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._compression.bounds import SLACK, dominate, power_of_two
from jdromor._compression.cascade import Cascade
from jdromor._compression.lyapunov import (
    StableMatrix,
    above,
    transposed_sylvester,
    triangular_sylvester,
)
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import Enclosure
from jdromor._linalg.normal_form import Triple

MAX_ORDER = 1200


class Truncated(NamedTuple):
    model: Triple  # continuous, and output normal to rounding
    energies: list[HostArray]  # above the error matrices of terms that add up to the error


class Balancing:
    """The cascade's states in order of importance, when its inputs have the given sizes."""

    def __init__(self, cascade: Cascade, sizes: HostArray) -> None:
        self._cascade = cascade
        depth, width, inputs = cascade.B.shape
        weighted, random = cascade.B * sizes, np.random.default_rng(0)
        mixed = weighted
        if inputs > (enough := 2 * width + 8):  # that many mixtures reach every state that matters
            mixed = weighted @ random.standard_normal((inputs, enough)) / np.sqrt(enough)
        # The Hankel operator, between the orthonormal bases that the sections give on both sides.
        hankel = np.empty((depth, width, mixed.shape[2], depth))
        for i, j in np.ndindex(mixed.shape[1:]):
            right = np.outer(mixed[:, i, j], cascade.c)
            hankel[:, i, j] = triangular_sylvester(cascade.a, cascade.a, right)
        flat = hankel.reshape(depth * width, -1)
        if min(flat.shape) > MAX_ORDER:
            sketch = flat @ random.standard_normal((flat.shape[1], MAX_ORDER))
            span = scipy.linalg.qr(sketch, mode="economic")[0]
            turn, self._values, _ = np.linalg.svd(span.T @ flat, full_matrices=False)
            self._basis = span @ turn
        else:
            self._basis, self._values, _ = np.linalg.svd(flat, full_matrices=False)
        shares = np.sum((self._basis.T @ weighted.reshape(-1, inputs)) ** 2, axis=1)
        self._tails = np.cumsum(shares[::-1])[::-1]
        self.rank = max(1, int(np.sum(self._values > 8 * EPSILON * self._values[0])))

    def order_for(self, energy: float) -> int:
        """About the least order whose error has this energy, summed over the sized inputs."""
        return int(np.clip(np.sum(2 * self._tails > energy), 1, self.rank))

    def truncate(self, order: int) -> Truncated:
        """Raises VerificationError if the model cannot be proved stable."""
        a, c, B, _ = self._cascade
        basis = self._basis[:, :order]
        stacked = basis.reshape(len(a), -1)
        model = Triple(
            basis.T @ (a @ stacked).reshape(-1, order),
            basis.T @ B.reshape(len(basis), -1),
            (c @ stacked).reshape(-1, order),
        )
        # With each state in units of its own size, small errors are not lost beside large states.
        units = power_of_two(self._values[:order] / (self._values[0] or 1.0))
        even = Triple(model.A * units / units[:, None], model.B / units[:, None], model.C * units)
        return Truncated(model, _error_terms(self._cascade, model, even, units))


def _error_terms(
    cascade: Cascade, model: Triple, even: Triple, units: HostArray
) -> list[HostArray]:
    a, c, B, gains = cascade
    exact, stable = Enclosure.exact, StableMatrix(even.A, discrete=False)
    depth, order = len(a), len(units)
    T, U = scipy.linalg.schur(model.A)

    def solve(right: HostArray) -> HostArray:
        """aᵀY + YÂ = right, for each output's block of rows."""
        blocks = [transposed_sylvester(a, T, one @ U) @ U.T for one in right.swapaxes(0, 1)]
        return np.stack(blocks, axis=1)

    source = c[:, None, None] * model.C
    Y = solve(-source)
    Y -= solve(np.tensordot(a.T, Y, 1) + Y @ model.A + source)
    wide, tall = exact(Y.reshape(depth, -1)), exact(Y.reshape(-1, order))
    # cᵀĈ joins the product with aᵀ as one more term of its sums.
    joined = exact(np.vstack([wide.high, model.C.ravel()]))
    defect = exact(np.column_stack([a.T, c])) @ joined + _shaped(tall @ exact(model.A), depth)
    rows = np.linalg.norm(defect.magnitude() * np.tile(units, B.shape[1]), axis=1)
    rounded = float(gains @ rows * SLACK) ** 2 * stable.state_energy(even.B)

    missed = exact(B.reshape(-1, B.shape[2])) - tall @ exact(model.B)
    leak = _shaped(exact(c[None]) @ wide, B.shape[1]) - exact(model.C)
    inside, outside = above(missed.T @ missed), stable.energy(even.B, leak.scaled(units))
    both = dominate(inside + outside, 4 * EPSILON * (np.abs(inside) + np.abs(outside)))
    return [both, rounded]


def _shaped(matrix: Enclosure, rows: int) -> Enclosure:
    return Enclosure(*(one.reshape(rows, -1) for one in (matrix.high, matrix.low, matrix.radius)))
