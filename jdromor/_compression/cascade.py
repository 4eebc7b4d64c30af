"""The dense system that an ADI run builds: a chain of all-pass sections, one for each shift.

Its A is a ⊗ I and its C is c ⊗ I, with a + aᵀ + cᵀc = 0. That holds without rounding, because the
entries of c are kept short enough for their products to be exact.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._compression.bounds import SLACK
from jdromor._compression.pencil import Solver
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.normal_form import Triple

_BITS = 24
# A shift this close to the real axis does nearly as much as a real one, at a quarter of the cost.
_NEARLY_REAL = 0.2


class Section(NamedTuple):
    a: HostArray  # 1 × 1, or 2 × 2 for a complex pair
    c: HostArray  # a vector, nonzero in its first place only
    shift: complex  # minus an eigenvalue of a
    gain: float  # at least the H∞ norm of c (sI − a)⁻¹

    @staticmethod
    def near(shift: complex) -> Section:
        real = abs(shift.imag) <= _NEARLY_REAL * shift.real
        mantissa, exponent = math.frexp(math.sqrt(2 * abs(shift) if real else 4 * shift.real))
        g = math.ldexp(round(mantissa * 2**_BITS), exponent - _BITS)
        decay, turn = g * g / 2, abs(shift)
        if real:
            return Section(np.array([[-decay]]), np.array([g]), complex(decay), 2 / g * SLACK)
        return Section(
            np.array([[-decay, turn], [-turn, 0]]),
            np.array([g, 0]),
            complex(decay / 2, math.sqrt(turn**2 - decay**2 / 4)),
            g * math.sqrt(1 / decay**2 + max(2 / decay**2, 1 / turn**2)) * SLACK,
        )

    def states(self, solve: Solver, right: HostArray) -> HostArray:
        """V with AᵀV + EᵀVa + right = 0, by one solve. The section's states are the first axis."""
        if len(self.a) == 1:
            return np.ascontiguousarray(solve(right[0]))[None]
        shift, turn = self.shift, self.a[0, 1]
        mixed = solve(shift * right[0] + turn * right[1])  # shift V₁ + turn V₂
        first = mixed.imag / shift.imag
        return np.array([first, (mixed.real - shift.real * first) / turn], order="C")


class Cascade(NamedTuple):
    a: HostArray  # (depth, depth), quasi upper triangular
    c: HostArray  # (depth,)
    B: HostArray  # (depth, outputs, inputs)
    gains: HostArray  # (depth,), the gain of the section that each row belongs to

    @staticmethod
    def of(sections: list[Section], blocks: list[HostArray]) -> Cascade:
        c = np.concatenate([one.c for one in sections])
        a = scipy.linalg.block_diag(*(one.a for one in sections)) - np.triu(np.outer(c, c), 1)
        gains = np.concatenate([np.full(len(one.c), one.gain) for one in sections])
        return Cascade(a, c, np.concatenate(blocks), gains)

    def whole(self) -> Triple:
        identity = np.eye(self.B.shape[1])
        B = self.B.reshape(-1, self.B.shape[2])
        return Triple(np.kron(self.a, identity), B, np.kron(self.c, identity))
