"""Which poles are stable, which are unstable, and which lie on the boundary to rounding.

Rounding scatters a pole of multiplicity k by the k-th root of the precision, to both sides of the
boundary. So a pole is marginal if a rounding of A could carry it there, however far that is.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from jdromor._linalg.arrays import EPSILON, HostArray

RESOLUTION = 5e-14
"""Closer to the boundary than this, float64 cannot tell a stable pole from a marginal one."""

_LARGEST_MULTIPLICITY = 8
# Irregular, so that other poles do not happen to stand on them all.
_WAY_TO_THE_BOUNDARY = (1.0, 0.83, 0.57, 0.29)
# Modellers write an integrator as a tiny leak. It decays by less than this in a unit of time,
_LEAK = 1e-9
# and this many times more slowly than the rest, which the slow end of a stiff system does not.
_LEAK_GAP = 1e7
# Sampling a stiff system moves the mean of its poles at 1 by up to this much, which is as many
# roundings as its fastest mode is faster than the step. The sampled A no longer shows that mode.
_HOLD_DRIFT = 1e-7
_HOLD_GAP = 1e5
_MOST_POLES_AT_ONE = 32


class Census(NamedTuple):
    """Pole i belongs to a group of coupled states that includes state i."""

    poles: np.ndarray
    unstable: np.ndarray
    marginal: np.ndarray

    @property
    def kept(self) -> np.ndarray:
        return self.unstable | self.marginal

    def describe(self) -> str:
        """Such as "2 unstable poles and 1 marginal pole"."""
        counts = {"unstable": self.unstable.sum(), "marginal": self.marginal.sum()}
        parts = [f"{n} {kind} pole{'s' * int(n > 1)}" for kind, n in counts.items() if n]
        return " and ".join(parts) or "no unstable or marginal pole"


def margins(poles: np.ndarray, continuous: bool) -> HostArray:
    """The distance of each pole from the boundary; negative beyond it."""
    return -poles.real if continuous else 1 - np.abs(poles)


def census(A: HostArray, dt: float) -> Census:
    """Like `census_to_rounding`, but a leaking or drifted integrator is marginal too."""
    poles, unstable, marginal = census_to_rounding(A, dt == 0)
    if dt:
        marginal[_drifted_from_one(poles)] = True
        unstable &= ~marginal
    rest = ~(unstable | marginal)
    rates = margins(poles, dt == 0) / (dt or 1)
    ladder = np.sort(rates[rest])
    leaks = ladder[:-1][(ladder[:-1] < _LEAK) & (ladder[1:] > _LEAK_GAP * ladder[:-1])]
    return Census(poles, unstable, marginal | (rest & (rates <= leaks.max(initial=0))))


def _drifted_from_one(poles: np.ndarray) -> np.ndarray:
    """The poles that stand around 1, far from all others, as scattered roots of (z − 1)ᵏ would.

    A pair scatters by the square root of the drift of its mean.
    """
    nearest = np.argsort(np.abs(poles - 1))
    for count in range(min(_MOST_POLES_AT_ONE, len(poles) - 1), 0, -1):
        offsets, beyond = poles[nearest[:count]] - 1, abs(poles[nearest[count]] - 1)
        drift = np.abs([np.mean(offsets), np.abs(offsets).max() ** 2])
        if np.all(drift <= np.minimum(_HOLD_DRIFT, np.array([beyond, beyond**2]) / _HOLD_GAP)):
            return nearest[:count]
    return nearest[:0]


def census_to_rounding(A: HostArray, continuous: bool) -> Census:
    poles, marginal = np.zeros(len(A), complex), np.zeros(len(A), bool)
    # Exact zeros are not rounded, so each group of states that feed one another is judged alone.
    count, groups = scipy.sparse.csgraph.connected_components(A != 0, connection="strong")
    for states in (np.flatnonzero(groups == group) for group in range(count)):
        poles[states], marginal[states] = _judge(_balanced(A[np.ix_(states, states)]), continuous)
    scale = np.abs(poles).max() if continuous else 1.0
    marginal |= np.abs(margins(poles, continuous)) <= RESOLUTION * scale
    for pole in poles[~marginal & (margins(poles, continuous) < 0)]:
        marginal[_scattered_around(pole, poles, scale, continuous)] = True
    return Census(poles, ~marginal & (margins(poles, continuous) < 0), marginal)


def _balanced(A: HostArray) -> HostArray:
    scale = scipy.linalg.lapack.dgebal(A - np.diag(np.diag(A)), scale=1, permute=0)[3]
    return A * scale / scale[:, None]


def _judge(A: HostArray, continuous: bool) -> tuple[np.ndarray, np.ndarray]:
    """The poles, and for each whether the pseudospectrum joins it to the boundary."""
    poles, left, right = scipy.linalg.eig(A, left=True)
    size = np.sqrt(np.linalg.norm(A, 1)) * np.sqrt(np.linalg.norm(A, np.inf))
    rounding, distances = RESOLUTION * size, np.abs(margins(poles, continuous))
    # To first order, a pole moves with the entries that it depends on, and with LAPACK's error.
    push = RESOLUTION * np.sum(np.abs(left) * (np.abs(A) @ np.abs(right)), axis=0) + EPSILON * size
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


def _scattered_around(
    pole: complex, poles: np.ndarray, scale: float, continuous: bool
) -> np.ndarray:
    """The neighbours with which `pole` forms the roots of (s − point of the boundary)ᵏ, if any.

    This finds a Jordan block whose zeros hold rounding errors, which balancing takes for data.
    """
    nearest = np.argsort(np.abs(poles - pole))[:_LARGEST_MULTIPLICITY]
    for count in range(len(nearest), 1, -1):
        cluster = poles[nearest[:count]]
        centre = cluster.mean(keepdims=True)
        on_boundary = abs(margins(centre, continuous)[0]) <= RESOLUTION * scale
        if on_boundary and np.abs(np.poly((cluster - centre) / scale)[1:]).max() <= RESOLUTION:
            return nearest[:count]
    return nearest[:0]
