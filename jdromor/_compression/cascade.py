"""A dense system in input-normal form: a chain of all-pass sections of one or two states.

The form is defined by b and by a skew, block-diagonal J. Its state matrix a is J, less half of bbᵀ
within each section, less all of bbᵀ above the sections. So a + aᵀ + bbᵀ = 0 holds exactly, and the
controllability Gramian is the identity. The input enters the last section first.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jdromor._compression.bounds import SLACK
from jdromor._compression.lyapunov import middle, triangular_sylvester
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import Enclosure


class Cascade(NamedTuple):
    b: HostArray  # (states, inputs)
    turns: HostArray  # the entry of J to the right of each diagonal entry
    sections: np.ndarray  # the number of the section that each state belongs to

    def _parts(self) -> tuple[HostArray, HostArray]:
        """Return J, and the share of each entry of bbᵀ that is subtracted from it."""
        upper = np.diag(self.turns[:-1], 1)
        return upper - upper.T, (np.sign(self.sections - self.sections[:, None]) + 1) / 2

    def a(self) -> HostArray:
        J, shares = self._parts()
        return J - shares * (self.b @ self.b.T)

    def enclosed_a(self) -> Enclosure:
        (J, shares), b = self._parts(), Enclosure.exact(self.b)
        return Enclosure.exact(J) - (b @ b.T).scaled(shares)

    def part(self, states: slice) -> Cascade:
        return Cascade(*(one[states] for one in self))

    def slices(self) -> list[slice]:
        """Return the states of each section."""
        ends = [0, *np.flatnonzero(np.diff(self.sections)) + 1, len(self.b)]
        return list(map(slice, ends[:-1], ends[1:]))

    def speeds(self) -> HostArray:
        """Return about the size of each state's pole."""
        sizes = np.abs(self.turns) + np.sum(self.b**2, axis=1) / 2
        return np.bincount(self.sections, sizes)[self.sections]

    def gains(self) -> HostArray:
        """Bound, for each state, the peak gain from the input of its section to the section."""
        gains = np.empty(len(self.b))
        for states in self.slices():
            G, turn = self.b[states] @ self.b[states].T / 2, abs(self.turns[states.start])
            trace, peak = np.trace(G), 1.0
            if len(G) == 2:  # (sI − a)⁻¹ is (s + adjugate) / (s² + trace s + determinant)
                determinant = turn**2 + max(G[0, 0] * G[1, 1] / SLACK - G[0, 1] ** 2, 0)
                least = min(determinant / 2, trace * math.sqrt(determinant / 2))
                peak += (trace + turn) * trace / least if least else math.inf
            gains[states] = math.sqrt(2 / trace) * peak * SLACK
        return gains


def input_normal(A: HostArray, B: HostArray) -> tuple[Cascade, HostArray]:
    """Return a cascade and an L with AL = La and B = Lb, for a stable, quasi upper triangular A.

    L is the Cholesky factor of the Gramian. This is Hammarling's method, applied by halves.
    """
    if len(A) == 1 or (len(A) == 2 and A[1, 0]):
        return _section(A, B)
    k = middle(A)
    last, lower = input_normal(A[k:, k:], B[k:])
    right = A[:k, k:] @ lower + B[:k] @ last.b.T
    # Reversing the order of its states makes the transpose of a upper triangular.
    corner = triangular_sylvester(A[:k, :k], last.a().T[::-1, ::-1], -right[:, ::-1])[:, ::-1]
    first, upper = input_normal(A[:k, :k], B[:k] - corner @ last.b)
    last = last._replace(sections=last.sections + first.sections[-1] + 1)
    L = np.block([[upper, corner], [np.zeros(corner.T.shape), lower]])
    return Cascade(*map(np.concatenate, zip(first, last, strict=True))), L


def _section(A: HostArray, B: HostArray) -> tuple[Cascade, HostArray]:
    """An ADI step with the poles of A gives an exact factor of the Gramian, which QR shrinks."""
    decay, m = -np.trace(A), B.shape[1]
    g, turns = math.sqrt(2 * decay), np.zeros(len(A))
    factor = B / g
    if len(A) == 2:
        speed = math.sqrt(A[0, 0] * A[1, 1] - A[0, 1] * A[1, 0])
        factor = np.hstack([factor, -(A @ factor + decay * factor) / speed])
    Q, R = np.linalg.qr(factor.T)
    if len(A) == 2:
        turns[0] = speed * (Q[:m, 0] @ Q[m:, 1] - Q[m:, 0] @ Q[:m, 1])
    return Cascade(g * Q[:m].T, turns, np.zeros(len(A), int)), R.T
