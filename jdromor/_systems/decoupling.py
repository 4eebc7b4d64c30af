"""A system as the sum of two, each with some of its poles.

An ordered Schur form gives the coordinates roughly. They are then corrected in 30-digit
arithmetic, so that both parts are those of the given matrices, rounded once.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import Enclosure, VerificationError, solve

_MAX_CORRECTIONS = 40


class Part(NamedTuple):
    """A, B and C, jittered."""

    A: HostArray
    B: HostArray
    C: HostArray

    @property
    def order(self) -> int:
        return self.A.shape[-1]

    def matrices(self) -> tuple[HostArray, HostArray, HostArray]:
        return self.A[0], self.B[0], self.C[0]

    def states(self, chosen: np.ndarray) -> "Part":
        return Part(self.A[:, chosen][:, :, chosen], self.B[:, chosen], self.C[:, :, chosen])

    def beside(self, other: "Part") -> "Part":
        """The sum of the two systems."""
        A = np.pad(self.A, ((0, 0), (0, other.order), (0, other.order)))
        A[:, self.order :, self.order :] = other.A
        return Part(A, np.concatenate([self.B, other.B], 1), np.concatenate([self.C, other.C], 2))


def decouple(system: Part, poles: np.ndarray, chosen: np.ndarray) -> tuple[Part, Part]:
    """The part with the chosen poles, and the part with the rest."""
    system = system.states(_feed_order(system.A[0]))
    A, B, C = system.matrices()
    triangle, rotation, k = _ordered_schur(A, poles, chosen)
    halves = slice(0, k), slice(k, None)

    def correction(i: int, coupling: HostArray) -> HostArray:
        """X such that adding X times the other half's states to half i's removes the coupling."""
        own, other = (triangle[half, half] for half in (halves[i], halves[1 - i]))
        X, scale, _ = scipy.linalg.lapack.dtrsyl(own, other, -coupling, isgn=-1)
        return X / scale

    basis = Enclosure.exact(rotation)
    turned = solve(basis, Enclosure.exact(A) @ basis)
    As = [[_cut(turned, rows, columns) for columns in halves] for rows in halves]
    inputs, outputs = solve(basis, Enclosure.exact(B)), Enclosure.exact(C) @ basis
    Bs = [_cut(inputs, half, slice(None)) for half in halves]
    Cs = [_cut(outputs, slice(None), half) for half in halves]
    right, left = [rotation[:, half] for half in halves], [rotation.T[half] for half in halves]

    for i, j in ((1, 0), (0, 1)):
        sizes = [np.inf]
        for _ in range(_MAX_CORRECTIONS):
            step = correction(i, As[i][j].high)
            if not 0 < (size := np.abs(step).max()) < sizes[-1]:
                break
            sizes.append(size)
            X = Enclosure.exact(step)
            As[j][j] = (As[j][j] + As[j][i] @ X).centre()
            As[i][j] = (As[i][j] + As[i][i] @ X - X @ As[j][j]).centre()
            As[i][i] = (As[i][i] - X @ As[j][i]).centre()
            Bs[i], Cs[j] = (Bs[i] - X @ Bs[j]).centre(), (Cs[j] + Cs[i] @ X).centre()
            left[i], right[j] = left[i] - step @ left[j], right[j] + right[i] @ step
            if size <= EPSILON**2 * sizes[1]:
                break
        if not size <= EPSILON * max([1, *sizes[1:]]):
            raise VerificationError("the coupling between them does not shrink")
        As[i][j] = As[i][j].scaled(0.0)

    # The copies follow to first order.
    dA, dB, dC = (stack - stack[0] for stack in system)
    drift = [
        np.array([correction(i, left[i] @ one @ right[1 - i]) for one in dA]) for i in range(2)
    ]
    first, second = (
        Part(
            As[i][i].high + left[i] @ dA @ right[i],
            Bs[i].high + (left[i] @ dB - drift[i] @ Bs[1 - i].high),
            Cs[i].high + (dC @ right[i] + Cs[1 - i].high @ drift[1 - i]),
        )
        for i in range(2)
    )
    return first, second


def _feed_order(A: HostArray) -> np.ndarray:
    """States in an order that shows a cascade as a block triangle, which LAPACK then preserves."""
    groups = scipy.sparse.csgraph.connected_components(A != 0, connection="strong")[1]
    upward = A[groups[:, None] < groups].any()
    return np.argsort(groups if upward else -groups, kind="stable")


def _ordered_schur(
    A: HostArray, poles: np.ndarray, chosen: np.ndarray
) -> tuple[HostArray, HostArray, int]:
    """The chosen poles come first. Each computed pole stands for the nearest of those given."""

    def is_chosen(real: float, imaginary: float) -> bool:
        return bool(chosen[np.abs(poles - complex(real, imaginary)).argmin()])

    triangle, count, _, _, rotation, _, failure = scipy.linalg.lapack.dgees(is_chosen, A, sort_t=1)
    if failure or count != np.count_nonzero(chosen):
        raise VerificationError("rounding moves poles from one group to the other")
    return triangle, rotation, count


def _cut(matrix: Enclosure, rows: slice, columns: slice) -> Enclosure:
    return Enclosure(*(one[rows, columns] for one in (matrix.high, matrix.low, matrix.radius)))
