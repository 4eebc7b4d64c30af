"""From a user's batch of balls to one certifier for each, of the right kind."""

import math
from collections.abc import Callable

import numpy as np
from jax import Array

from jdromor import _checks
from jdromor._ambiguity.ball import Kind, WassersteinBall, checked_ball, input_model
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify.certifier import Certificate, Certifier, Constraints
from jdromor._certify.coloured import ColouredCertifier
from jdromor._certify.correlated import CorrelatedCertifier
from jdromor._certify.shaping import Shaping
from jdromor._certify.stability import UnboundedError
from jdromor._errors import InputError, notify
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._evaluation.prepared import require_concrete
from jdromor._linalg.arrays import HostArray, to_host
from jdromor._types import Numbers

# Sizes are squared, and then wanted to 30 digits.
_MAX_DECADES = 120
# A remainder of this share of the RMS error leaves a bound within 0.4% of the worst case.
_NEGLIGIBLE = 1e-3
_MAX_RECOMPRESSIONS = 5
# Users are told if a bound may be this many times the worst case, unless its root is below this
# share of the RMS output: a model that is exact to rounding has no tight bound, and needs none.
_LOOSE, _ROUNDING_LEVEL = 1.01, 1e-9
_CERTIFIERS = {
    Kind.WHITE: Certifier,
    Kind.FILTERED: ColouredCertifier,
    Kind.CORRELATED: CorrelatedCertifier,
}


def pose(
    full: FullOrderModel, ball: WassersteinBall, caller: str, constraints: Constraints | None = None
) -> list[Certifier]:
    """Return a certifier for each ball of the batch, in row-major order."""
    ball = checked_ball(ball, full.system)
    require_concrete(ball, caller)
    batch = ball.batch_shape

    def each(array: Array, axes: int) -> HostArray:
        return np.broadcast_to(to_host(array), (*batch, *array.shape[array.ndim - axes :]))

    covariances, radii = each(ball.covariance, 2), each(ball.radius, 0)
    means = None if ball.mean is None else each(ball.mean, 1)
    try:
        shaping = Shaping(full, ball.filter)
    except UnboundedError as obstacle:
        raise InputError(
            "the filter cannot be proved stable in float64. Move its poles away from the "
            "stability boundary, or give it as zeros and poles."
        ) from obstacle
    kind = _CERTIFIERS[input_model(ball).kind]
    sets = {i: CovarianceSet(covariances[i], float(radii[i])) for i in np.ndindex(batch)}
    return [
        kind(full, one, None if means is None else means[i], constraints, shaping)
        for i, one in sets.items()
    ]


def pose_workable(
    full: FullOrderModel, ball: WassersteinBall, caller: str, constraints: Constraints | None = None
) -> list[Certifier]:
    """Return what `pose` does, but refuse sizes whose squares are beyond the range of float64."""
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
    """Return certifiers on a compression whose own error is negligible beside `error` for each."""
    certifiers = certifiers or posed(full)
    for _ in range(_MAX_RECOMPRESSIONS if full.is_compressed else 0):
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
        factor = min(max(_NEGLIGIBLE * root / one.compression_error, 2e-4) for one, root in short)
        finer = full.finer(factor, weight, peak=any(one.needs_peak for one, _ in short))
        if finer is None:
            break
        full, certifiers = finer, posed(finer)
    return certifiers


def resolve_output_weights(
    full: FullOrderModel, ball: WassersteinBall, output_weights: Numbers | str | None, caller: str
) -> HostArray | None:
    """Return the checked factor on each output's error, for `full.weighted`, or None for none.

    "relative" is one over each output's nominal RMS size. The balls of a batch share their weights.
    """
    if output_weights is None:
        return None
    outputs = full.system.n_outputs
    if isinstance(output_weights, str) and output_weights == "relative":
        certifiers = pose_workable(full, ball, caller)
        require_some(certifiers, ball.batch_shape)
        squares = np.array([one.nominal_outputs() for one in certifiers])
        if not (sizes := np.sqrt(squares.mean(axis=0))).all():
            raise InputError(
                f'output_weights is "relative", but output {np.argmin(sizes)} (counting from 0) is '
                "zero for the nominal input. Give numbers, or drop it with select(outputs=...)."
            )
        if not np.allclose(squares, squares[0], rtol=1e-6, atol=0):
            notify("the balls share one set of relative weights, from their mean nominal output.")
        return 1 / sizes
    remedy = f'give a positive number for each output ({outputs} in all), or "relative"'
    if isinstance(output_weights, str):
        raise InputError(f"output_weights is {output_weights!r}; {remedy}.")
    require_concrete(output_weights, caller)
    weights = np.atleast_1d(to_host(_checks.real_array("output_weights", output_weights)))
    if weights.shape == (*ball.batch_shape, outputs):  # a batch's result repeats its one set
        distinct = np.unique(weights.reshape(-1, outputs), axis=0)
        weights = distinct[0] if len(distinct) == 1 else weights
    if weights.shape != (outputs,):
        raise InputError(f"output_weights has shape {weights.shape}; {remedy}.")
    if weights.min() <= 0:
        raise InputError(
            f"output_weights holds {weights.min():g}; {remedy}. To leave an output out, use "
            "select(outputs=...)."
        )
    return weights


def note_if_loose(certifier: Certifier, certificate: Certificate) -> None:
    """Tell the user if a finite bound may be more than 1% above the worst case."""
    bound, error = certificate.bound, certifier.compression_error
    if not _LOOSE * max(math.sqrt(certificate.estimate) - error, 0) ** 2 < bound < math.inf:
        return
    if error > _NEGLIGIBLE * math.sqrt(bound):
        notify(
            "the bound is looser than usual, perhaps far more than 1% above the worst case, "
            "because rounding or a limit keeps the compression's remainder from shrinking. The "
            "nominal errors include that remainder where it could change them by 1%, and are then "
            "upper bounds. Use a lower order or a coarser mesh, or system.to_dense() if it fits."
        )
    elif certifier.relative_rms(bound) > _ROUNDING_LEVEL:
        notify(
            f"the bound is true, but looser than usual: it is {bound:.3g}, and the worst case is "
            f"about {certificate.estimate:.3g}. Rounding prevents a tighter proof, as it can for "
            "poles very near the stability boundary, or for extreme or very different units."
        )


def require_some(certifiers: list[Certifier], batch: tuple[int, ...]) -> None:
    """Refuse an empty batch of balls."""
    if not certifiers:
        raise InputError(f"the batch of balls is empty (shape {batch}); give at least one ball.")


def _decades(values: np.ndarray | float) -> float:
    largest = np.abs(values).max()
    return math.log10(largest) if largest > 0 else -math.inf
