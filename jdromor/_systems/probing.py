"""Compares two realisations by their transfer functions, at points spread over their poles."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._linalg.arrays import HostArray
from jdromor._systems.jitter import JITTER

_POINTS = 6
# Near the imaginary axis, where errors matter, yet clear of any pole on it.
_DIRECTION = 0.0713 + 1.0419j
# Nearer to a repeated pole than this share of the farthest pole, rounding decides the response.
_NEAREST = 1e-7
# Responses may always differ by the first share, and must typically differ by less than the second.
AGREEMENT = 1e-9
_LARGEST_DISCREPANCY = 1e-6


class ProbedResponse(NamedTuple):
    """The values of a transfer function at some points."""

    values: np.ndarray
    uncertainty: HostArray
    """How much of each value the last digits of the matrices decide."""


def probe_points(poles: np.ndarray, centre: float) -> np.ndarray:
    """Return a point at each scale of the poles' distances from `centre`: 0 for s, or 1 for z."""
    distances = np.abs(poles - centre)
    farthest = distances.max()
    if farthest <= _NEAREST * centre or not farthest:
        return centre + _DIRECTION * np.ones(1)
    nearest = distances[distances > _NEAREST * farthest].min()
    return centre + _DIRECTION * np.geomspace(nearest / 2, 2 * farthest, _POINTS)


def response(
    A: HostArray, B: HostArray, C: HostArray, points: np.ndarray, E: HostArray | None = None
) -> ProbedResponse:
    """Return C (sE − A)⁻¹ B at each point s."""
    E = np.eye(len(A)) if E is None else E
    values, uncertainties = [], []
    for point in points:
        factors, order, _ = scipy.linalg.lapack.zgetrf(point * E - A)
        states = scipy.linalg.lu_solve((factors, order), B, check_finite=False)
        weights = np.abs(scipy.linalg.lu_solve((factors, order), C.T, 1, check_finite=False)).T
        # A step of refinement makes the solve as good as the entries, however they are scaled.
        residual = B - point * (E @ states) + A @ states
        states += scipy.linalg.lu_solve((factors, order), residual, check_finite=False)
        values.append(C @ states)
        uncertainties.append(
            JITTER * weights @ ((abs(point) * np.abs(E) + np.abs(A)) @ np.abs(states))
        )
    return ProbedResponse(np.array(values), np.array(uncertainties))


def agree(first: ProbedResponse, second: ProbedResponse) -> bool:
    """Whether two responses differ by little, and by no more than rounding explains."""
    errors, sizes = np.abs(first.values - second.values), np.abs(first.values)
    explained = errors <= AGREEMENT * sizes + first.uncertainty + second.uncertainty
    # A transfer function that is zero to rounding has no size to compare with.
    size = sizes.max() if np.any(sizes > first.uncertainty) else np.inf
    return bool(
        explained.all() and np.median(errors.max(axis=(1, 2))) <= _LARGEST_DISCREPANCY * size
    )


def discrepancy(wanted: ProbedResponse, found: ProbedResponse) -> float:
    """Return the median, over the points, of the difference as a share of the wanted response."""
    errors = np.abs(wanted.values - found.values).max(axis=(1, 2))
    sizes = np.abs(wanted.values).max(axis=(1, 2))
    return float(np.median(errors / np.where(sizes > 0, sizes, np.inf)))
