"""Which poles are stable, which are unstable, and which lie on the stability boundary.

`on_boundary` is the one rule for a pole whose value is known. (Under JAX's transformations there
are no poles, and the rule is that the powers of A decay.) To choose the poles that a model keeps,
`classify` also takes in those that rounding has moved off the boundary: it scatters a pole of
multiplicity k to both sides, by the k-th root of the precision.
No rule depends on the unit of time.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from jdromor._linalg.arrays import EPSILON, HostArray

# A few hundred roundings: nearer to the boundary than this, relative to the size of A, float64
# cannot tell a stable pole from a marginal one.
_RESOLUTION = 5e-14
# Rounding scatters a pole of this multiplicity by 1% of the size of A, so no more can be found.
_LARGEST_MULTIPLICITY = 8
# Shares of the way from a pole to the boundary; irregular, so that other poles miss some.
_WAY_TO_THE_BOUNDARY = (1.0, 0.83, 0.57, 0.29)
# Modellers write an integrator as a tiny leak. Its rate of decay is below the first share of the
# fastest rate, and below the second of the next one, which the slow end of a stiff system is not.
_LEAK_OF_FASTEST, _LEAK_OF_NEXT = 1e-9, 1e-7
# Sampling a stiff system moves the mean of its poles at 1 by up to this much, which is as many
# roundings as its fastest mode is faster than the step. The sampled A no longer shows that mode.
_HOLD_DRIFT = 1e-7
# Such poles are this many times nearer to 1 than any other, unlike the slow end of a stable system.
_HOLD_GAP = 1e5
# A few free bodies have 12 poles at 1 each.
_MOST_POLES_AT_ONE = 32


class PoleClassification(NamedTuple):
    """The poles, with two masks. Pole i belongs to the group of coupled states around state i."""

    poles: np.ndarray
    unstable: np.ndarray
    marginal: np.ndarray

    @property
    def kept(self) -> np.ndarray:
        """The mask of the poles that `keep_unstable` keeps."""
        return self.unstable | self.marginal

    def describe(self) -> str:
        """Return a phrase such as "2 unstable poles and 1 marginal pole"."""
        counts = {"unstable": self.unstable.sum(), "marginal": self.marginal.sum()}
        parts = [f"{n} {kind} pole{'s' * int(n > 1)}" for kind, n in counts.items() if n]
        return " and ".join(parts) or "no unstable or marginal pole"


def margins(poles: np.ndarray, continuous: bool) -> HostArray:
    """Return the distance of each pole from the boundary, which is negative beyond it."""
    return -poles.real if continuous else 1 - np.abs(poles)


def on_boundary(points: np.ndarray, poles: np.ndarray, continuous: bool) -> np.ndarray:
    """Whether each point is on the stability boundary, to the precision of a system's poles."""
    return np.abs(margins(points, continuous)) <= _RESOLUTION * _scale(poles, continuous)


def _scale(poles: np.ndarray, continuous: bool) -> float:
    return float(np.abs(poles).max()) if continuous else 1.0


def classify(A: HostArray, continuous: bool) -> PoleClassification:
    """Like `classify_to_rounding`, but take leaking or drifted integrators as marginal too."""
    poles, unstable, marginal = classify_to_rounding(A, continuous)
    if not continuous:
        marginal[_drifted_from_one(poles)] = True
        unstable &= ~marginal
    rest, rates = ~(unstable | marginal), margins(poles, continuous)
    ladder = np.sort(rates[rest])
    # If most poles lie below the gap, they are the system, and those above it are parasitic.
    slow = ladder[: max(len(ladder) - 1, 0) // 2]
    limits = np.minimum(_LEAK_OF_FASTEST * ladder[-1:], _LEAK_OF_NEXT * ladder[1 : len(slow) + 1])
    leaks = rest & (rates <= slow[slow < limits].max(initial=0))
    return PoleClassification(poles, unstable, marginal | leaks)


def _drifted_from_one(poles: np.ndarray) -> np.ndarray:
    """Find the poles that stand around 1, far from all others, as the roots of (z − 1)ᵏ would.

    A pair scatters by the square root of the drift of its mean.
    """
    nearest = np.argsort(np.abs(poles - 1))
    for count in range(min(_MOST_POLES_AT_ONE, len(poles) - 1), 0, -1):
        offsets, beyond = poles[nearest[:count]] - 1, abs(poles[nearest[count]] - 1)
        drift = np.abs([np.mean(offsets), np.abs(offsets).max() ** 2])
        if np.all(drift <= np.minimum(_HOLD_DRIFT, np.array([beyond, beyond**2]) / _HOLD_GAP)):
            return nearest[:count]
    return nearest[:0]


def classify_to_rounding(A: HostArray, continuous: bool) -> PoleClassification:
    """Take as marginal each pole that a rounding of A could put on the boundary."""
    poles, marginal = np.zeros(len(A), complex), np.zeros(len(A), bool)
    # Exact zeros are not rounded, so each group of states that feed one another is judged alone.
    count, groups = scipy.sparse.csgraph.connected_components(A != 0, connection="strong")
    for states in (np.flatnonzero(groups == group) for group in range(count)):
        poles[states], marginal[states] = _judge(_balanced(A[np.ix_(states, states)]), continuous)
    marginal |= on_boundary(poles, poles, continuous)
    for pole in poles[~marginal & (margins(poles, continuous) < 0)]:
        marginal[_scattered_around(pole, poles, continuous)] = True
    return PoleClassification(poles, ~marginal & (margins(poles, continuous) < 0), marginal)


def _balanced(A: HostArray) -> HostArray:
    scale = scipy.linalg.lapack.dgebal(A - np.diag(np.diag(A)), scale=1, permute=0)[3]
    return A * scale / scale[:, None]


def _judge(A: HostArray, continuous: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the poles, and for each whether the pseudospectrum joins it to the boundary."""
    poles, left, right = scipy.linalg.eig(A, left=True)
    size = np.sqrt(np.linalg.norm(A, 1)) * np.sqrt(np.linalg.norm(A, np.inf))
    rounding, distances = _RESOLUTION * size, np.abs(margins(poles, continuous))
    # To first order, a pole moves with the entries that it depends on, and with LAPACK's error.
    push = _RESOLUTION * np.sum(np.abs(left) * (np.abs(A) @ np.abs(right)), axis=0) + EPSILON * size
    suspects = distances * np.abs(np.sum(left.conj() * right, axis=0)) <= 4 * push
    # That is far too much for a repeated pole, so it only says which to examine.
    marginal = suspects & (distances <= rounding)
    suspects &= ~marginal
    if suspects.any():
        triangle = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))[0]
        for i in np.flatnonzero(suspects):
            pole = complex(poles[i].real, abs(poles[i].imag))
            edge = 1j * pole.imag if continuous else np.exp(1j * np.angle(pole))
            way = (pole + share * (edge - pole) for share in _WAY_TO_THE_BOUNDARY)
            marginal[i] = all(_is_pole_within(rounding, triangle, point) for point in way)
    return poles, marginal


def _is_pole_within(rounding: float, triangle: np.ndarray, point: complex) -> bool:
    """Whether triangle − point has so small a singular value, by inverse iteration."""
    shifted = triangle - point * np.eye(len(triangle))
    if np.abs(np.diag(shifted)).min() <= rounding:
        return True
    vector = np.exp(1j * np.arange(len(triangle)) ** 2) / np.sqrt(len(triangle))
    for side in ("N", "C", "N", "C"):
        vector = scipy.linalg.solve_triangular(shifted, vector, side, check_finite=False)
        growth = scipy.linalg.norm(vector, check_finite=False)
        if not growth < 1 / rounding:
            return True
        vector /= growth
    return False


def _scattered_around(pole: complex, poles: np.ndarray, continuous: bool) -> np.ndarray:
    """Find any neighbours with which `pole` forms the roots of (s − a point of the boundary)ᵏ.

    This finds a Jordan block whose zeros hold rounding errors, which balancing takes for data.
    """
    nearest = np.argsort(np.abs(poles - pole))[:_LARGEST_MULTIPLICITY]
    for count in range(len(nearest), 1, -1):
        cluster = poles[nearest[:count]]
        centre = cluster.mean(keepdims=True)
        deviation = np.abs(np.poly((cluster - centre) / _scale(poles, continuous))[1:]).max()
        if on_boundary(centre, poles, continuous) and deviation <= _RESOLUTION:
            return nearest[:count]
    return nearest[:0]
