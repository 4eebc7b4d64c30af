"""A system as the sum of two, each with some of its poles.

An ordered Schur form gives the coordinates roughly. They are then corrected in 30-digit
arithmetic, so that both parts enclose those of the given matrices.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import Enclosure, VerificationError, solve
from jdromor._systems.origin import ExactSystem

_MAX_CORRECTIONS = 40
# A Gaussian sample is below a tenth of its deviation with probability 0.08.
_SAMPLES, _SAMPLE_MARGIN = 12, 10


class Part(NamedTuple):
    """The A, B and C of a part of a system, each as a stack with its jittered copies."""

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
        """Return the sum of the two systems."""
        A = np.pad(self.A, ((0, 0), (0, other.order), (0, other.order)))
        A[:, self.order :, self.order :] = other.A
        return Part(A, np.concatenate([self.B, other.B], 1), np.concatenate([self.C, other.C], 2))


class Decoupling(NamedTuple):
    """Two systems whose sum is the given one, and the change of state that leads to each."""

    parts: list[ExactSystem]
    left: list[HostArray]
    right: list[HostArray]
    triangles: list[HostArray]  # the diagonal blocks of the ordered Schur form

    def correction(self, i: int, coupling: HostArray) -> HostArray:
        """Return the X by which the other part's states, added to part i's, remove a coupling."""
        own, other = self.triangles[i], self.triangles[1 - i]
        X, scale, _ = scipy.linalg.lapack.dtrsyl(own, other, -coupling, isgn=-1)
        return X / scale

    def jittered(self, system: Part) -> list[Part]:
        """Return the two parts of each jittered copy of the system, to first order."""
        parts, left, right, _ = self
        dA, dB, dC = (stack - stack[0] for stack in system)
        drift = [
            np.array([self.correction(i, left[i] @ one @ right[1 - i]) for one in dA])
            for i in range(2)
        ]
        return [
            Part(
                parts[i].A.high + left[i] @ dA @ right[i],
                parts[i].B.high + (left[i] @ dB - drift[i] @ parts[1 - i].B.high),
                parts[i].C.high + (dC @ right[i] + parts[1 - i].C.high @ drift[1 - i]),
            )
            for i in range(2)
        ]


def decouple(system: ExactSystem, poles: np.ndarray, chosen: np.ndarray) -> Decoupling:
    """Separate the chosen poles, as the first part, from the rest. Both parts have the given D."""
    order = _feed_order(system.A.high)
    triangle, rotation, k = _ordered_schur(system.states(order).A.high, poles, chosen)
    rotation, halves = rotation[np.argsort(order)], (slice(0, k), slice(k, None))
    basis = Enclosure.exact(rotation)
    turned, inputs, outputs = (
        solve(basis, system.A @ basis),
        solve(basis, system.B),
        system.C @ basis,
    )
    As = [[turned[rows, columns] for columns in halves] for rows in halves]
    Bs, Cs = [inputs[half] for half in halves], [outputs[:, half] for half in halves]
    right, left = [rotation[:, half] for half in halves], [rotation.T[half] for half in halves]
    found = Decoupling([], left, right, [triangle[half, half] for half in halves])

    def mix(i: int, j: int, X: Enclosure) -> None:
        As[j][j] += As[j][i] @ X
        As[i][j] += As[i][i] @ X - X @ As[j][j]
        As[i][i] -= X @ As[j][i]
        Bs[i], Cs[j] = Bs[i] - X @ Bs[j], Cs[j] + Cs[i] @ X
        left[i], right[j] = left[i] - X.high @ left[j], right[j] + right[i] @ X.high

    for i, j in ((1, 0), (0, 1)):
        sizes = [np.inf]
        for _ in range(_MAX_CORRECTIONS):
            step = found.correction(i, As[i][j].high)
            if not 0 < (size := np.abs(step).max()) < sizes[-1]:
                break
            sizes.append(size)
            mix(i, j, Enclosure.exact(step))
            if size <= EPSILON**2 * sizes[1]:
                break
        if not size <= EPSILON * max([1, *sizes[1:]]):
            raise VerificationError("the coupling between them does not shrink")
    for i, j in ((1, 0), (0, 1)):
        # The exact X, which is within this of the last, would leave no coupling at all.
        mix(i, j, Enclosure.within(_last_correction(found, i, As[i][j].magnitude())))
        As[i][j] = As[i][j].scaled(0.0)
    parts = [ExactSystem(As[i][i], Bs[i], Cs[i], system.D, system.unproved) for i in range(2)]
    return found._replace(parts=parts)


def _last_correction(found: Decoupling, i: int, coupling: HostArray) -> HostArray:
    """Bound the correction for any coupling of at most this size, from Gaussian samples.

    An entry's largest value is at most √N times its standard deviation, for N entries. All the
    samples fall short of that deviation by the margin with a probability below 1e-13.
    """
    samples = np.random.default_rng(0).standard_normal((_SAMPLES, *coupling.shape))
    largest = np.max([np.abs(found.correction(i, coupling * one)) for one in samples], axis=0)
    return _SAMPLE_MARGIN * np.sqrt(coupling.size) * largest


def _feed_order(A: HostArray) -> np.ndarray:
    """Order the states so that a cascade is a block triangle, which LAPACK then preserves."""
    groups = scipy.sparse.csgraph.connected_components(A != 0, connection="strong")[1]
    upward = A[groups[:, None] < groups].any()
    return np.argsort(groups if upward else -groups, kind="stable")


def _ordered_schur(
    A: HostArray, poles: np.ndarray, chosen: np.ndarray
) -> tuple[HostArray, HostArray, int]:
    """Return the Schur form with the chosen poles first, its basis, and their number.

    Each pole that LAPACK computes stands for the nearest of those given.
    """

    def is_chosen(real: float, imaginary: float) -> bool:
        return bool(chosen[np.abs(poles - complex(real, imaginary)).argmin()])

    triangle, count, _, _, rotation, _, failure = scipy.linalg.lapack.dgees(is_chosen, A, sort_t=1)
    if failure or count != np.count_nonzero(chosen):
        raise VerificationError("rounding moves poles from one group to the other")
    return triangle, rotation, count
