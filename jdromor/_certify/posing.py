"""From a user's batch of balls to one problem for each, of the right kind."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from jax import Array

from jdromor._ambiguity.ball import WassersteinBall, is_white, require_ball
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify.certifier import Certifier, Constraints
from jdromor._certify.coloured import ColouredCertifier, Shaping
from jdromor._certify.correlated import CorrelatedCertifier
from jdromor._certify.stability import UnboundedError
from jdromor._certify.white import WhiteCertifier
from jdromor._errors import InputError, notify
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._evaluation.prepared import require_concrete
from jdromor._linalg.arrays import HostArray, to_host

# Sizes are squared, and then wanted to 30 digits.
_MAX_DECADES = 120
# A remainder of this share of the RMS error leaves a bound within 0.4% of the worst case.
_NEGLIGIBLE, _NOTICEABLE = 1e-3, 2.5e-3
_MAX_SHARPENINGS = 5


def pose(
    full: FullOrderModel, ball: WassersteinBall, caller: str, constraints: Constraints | None = None
) -> list[Certifier]:
    """In row-major order."""
    require_ball(ball, full.system)
    require_concrete(ball, caller)
    batch, constraints = ball.batch_shape, constraints or Constraints()

    def each(array: Array, axes: int) -> HostArray:
        return np.broadcast_to(to_host(array), (*batch, *array.shape[array.ndim - axes :]))

    covariances, radii = each(ball.covariance, 2), each(ball.radius, 0)
    means = None if ball.mean is None else each(ball.mean, 1)
    kind = _kind(full, ball)
    return [
        kind(
            full,
            CovarianceSet(covariances[i], float(radii[i])),
            None if means is None else means[i],
            constraints,
        )
        for i in np.ndindex(batch)
    ]


def _kind(full: FullOrderModel, ball: WassersteinBall) -> Callable[..., Certifier]:
    if is_white(ball):
        return WhiteCertifier
    try:
        shaping = Shaping(full, ball.filter)
    except UnboundedError as obstacle:
        raise InputError(
            "the filter cannot be proved stable in float64. Move its poles away from the "
            "stability boundary, or give it as zeros and poles."
        ) from obstacle
    return partial(CorrelatedCertifier if ball.correlated else ColouredCertifier, shaping=shaping)


def pose_workable(
    full: FullOrderModel, ball: WassersteinBall, caller: str, constraints: Constraints | None = None
) -> list[Certifier]:
    """The same, refusing sizes beyond the range of float64."""
    certifiers = pose(full, ball, caller, constraints)
    _, B, C = full.enclosed.rounded()
    gain = _decades(B) + _decades(C)
    for one in certifiers:
        nominal, radius = one.covariances
        mean = 0 if one.mean is None else one.mean
        spread = max(_decades(nominal) / 2, _decades(radius), _decades(mean))
        sizes = {"system's gain": gain, "input": spread, "output": gain + spread}
        for name, decades in sizes.items():
            if _MAX_DECADES < abs(decades) < math.inf:
                raise InputError(
                    f"the {name} is of size 1e{decades:.0f}, too extreme to square in float64. "
                    "Rescale the inputs and outputs so that the numbers are nearer 1."
                )
    return certifiers


def resolved(
    full: FullOrderModel,
    posed: Callable[[FullOrderModel], list[Certifier]],
    error: Callable[[int, Certifier], float],
    certifiers: list[Certifier] | None = None,
) -> list[Certifier]:
    """The problems, on a stand-in whose remainder is negligible beside the error of each."""
    certifiers = certifiers or posed(full)
    for _ in range(_MAX_SHARPENINGS if full.is_compressed else 0):
        roots = [math.sqrt(error(*pair)) for pair in enumerate(certifiers)]
        short = [
            (one, root)
            for one, root in zip(certifiers, roots, strict=True)
            if one.compression_error > _NEGLIGIBLE * root
        ]
        if not short:
            break
        weights = [one.white.covariances.typical for one, _ in short]
        weight = np.mean([one / (np.trace(one) or 1) for one in weights], axis=0)
        # An error below the remainder says little, so go on by steps until it shows.
        factor = min(
            max(_NEGLIGIBLE * root / one.compression_error / 2, 1e-4) for one, root in short
        )
        finer = full.finer(factor, weight, peak=any(one.needs_peak for one, _ in short))
        if finer is None:
            break
        full, certifiers = finer, posed(finer)
    return certifiers


def note_if_loose(certifier: Certifier, bound: float) -> None:
    """Says so, if the remainder could not be made small enough for a bound within 1%."""
    if certifier.compression_error > _NOTICEABLE * math.sqrt(bound):
        notify(
            "the bound is looser than usual, perhaps far more than 1% above the worst case, "
            "because rounding or a limit keeps the compression's remainder from shrinking. Use a "
            "lower order or a coarser mesh, or system.to_dense() if it fits."
        )


def require_some(certifiers: list[Certifier], batch: tuple[int, ...]) -> None:
    if not certifiers:
        raise InputError(f"the batch of balls is empty (shape {batch}); give at least one ball.")


def _decades(values: np.ndarray | float) -> float:
    largest = np.abs(values).max()
    return math.log10(largest) if largest > 0 else -math.inf
