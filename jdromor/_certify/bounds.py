"""The public bounds: on a given model, and on every model of an order."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import numpy as np

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall, checked_ball
from jdromor._certify import posing
from jdromor._certify.certifier import Certificate, Certifier
from jdromor._certify.request import Request
from jdromor._errors import InputError, notify
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.plants import without_shared_poles
from jdromor._evaluation.prepared import System, full_order_model, require_concrete, system_of
from jdromor._precision import require_float64
from jdromor._stacking import stack
from jdromor._systems.matrices import exact_form
from jdromor._systems.splitting import live_order
from jdromor._types import Figure, Numbers, Progress


class Evaluation(eqx.Module):
    """What is known of a given model's mean squared error. Every field has the batch axes.

    Attributes:
        bound: The certified worst case: no law in the ball gives a larger error.
        relative_error: The root of `bound` over the system's worst-case RMS output.
        nominal_error: The error at the centre of the ball. For a sparse system, this and the next
            two are upper bounds wherever the compression could change their RMS values by 1%.
        relative_nominal_error: The nominal RMS error over the nominal RMS output.
        output_errors: Each output's nominal RMS error over its own nominal RMS size.
        worst_covariance: A covariance in the ball at which the worst case is attained.
        radius: The ball's radius.
        order: The model's order.
        kept_order: How many of its poles are unstable or marginal, and cancel the system's. The
            errors are then those of the stable part.
        output_weights: The factor on each output's error, or None. The weights enter every error
            except `relative_nominal_error` and `output_errors`.
        doubt: Why `bound` is only an estimate; None if it is `certified`.
    """

    bound: Figure
    relative_error: Figure
    nominal_error: Figure
    worst_covariance: np.ndarray
    radius: Figure
    order: int = eqx.field(static=True)
    kept_order: int = eqx.field(static=True, default=0)
    doubt: str | None = eqx.field(static=True, default=None)
    relative_nominal_error: Figure = eqx.field(kw_only=True)
    output_errors: np.ndarray = eqx.field(kw_only=True)
    output_weights: np.ndarray | None = eqx.field(kw_only=True)

    @property
    def certified(self) -> bool:
        """Whether `bound` is proved for the matrices that were given."""
        return self.doubt is None


def certify(
    system: System, model: System, ball: WassersteinBall, *, keep_unstable: bool = False
) -> Figure:
    """Return a proven upper bound on the worst-case mean squared error of any given model.

    Stability is proved and rounding is allowed for. docs/method.md has the proof.

    Args:
        system: The full system. One for which there is no proof is refused.
        model: A model of it, or a batch of models.
        ball: The input laws, or a batch of balls.
        keep_unstable: Split the system as `reduce` does, whatever the model. In any case, if both
            are unstable, those poles must cancel, and the bound is for the stable parts.

    Returns:
        A float, or an array over the broadcast batch axes. It is infinite for a model that is
        unstable, or cannot be proved stable.
    """
    found = _certificates("certify", posing.pose, system, model, ball, keep_unstable)
    return _figure([one.bound for _, one in found.pairs], found.batch)


def evaluate(
    system: System,
    model: System,
    ball: WassersteinBall,
    *,
    keep_unstable: bool = False,
    progress: Progress | None = None,
    output_weights: Numbers | str | None = None,
) -> Evaluation:
    """Return the bound of `certify`, with all else that is known of the model's error.

    A `Notice` says why, if the bound is infinite, loose, or only an estimate.

    Args:
        system: The full system.
        model: A model of it, in the same units, or a batch of models.
        ball: The input laws, or a batch of balls.
        keep_unstable: As for `certify`.
        progress: Called with a short description as each stage of a compression begins.
        output_weights: A positive factor on each output's error, or "relative" for one over that
            output's nominal RMS size. The bound is then for the weighted error.

    Returns:
        An `Evaluation`, with the batch axes of the model and the ball.
    """
    options = keep_unstable, _checks.reporter(progress), output_weights
    found = _certificates("evaluate", posing.pose_workable, system, model, ball, *options)
    posing.require_some([certifier for certifier, _ in found.pairs], found.batch)
    for obstacle in {one.obstacle for _, one in found.pairs} - {None}:
        notify(f"the error is infinite: {obstacle}.")
    if found.doubt:
        notify(f"the bound is only an estimate: {found.doubt}.")
    results = [
        Evaluation(
            one.bound,
            certifier.relative_rms(one.bound),
            one.nominal_error,
            one.worst_covariance,
            certifier.covariances.radius,
            found.order,
            found.kept_order,
            found.doubt,
            relative_nominal_error=one.relative_nominal_error,
            output_errors=one.output_errors,
            output_weights=certifier.full.output_weights,
        )
        for certifier, one in found.pairs
    ]
    return stack(results, found.batch)


def lower_bound(
    system: System, ball: WassersteinBall, order: int, *, keep_unstable: bool = False
) -> Figure:
    """Return a worst case that no model of this order can get below, whatever its gain.

    It is the sum of the squared singular values, after the first `order`, of a weighted Hankel
    matrix of the system. docs/method.md has the argument, and says which steps are verified.

    Args:
        system: The full system.
        ball: The input laws, or a batch of balls. The mean is not used.
        order: The number of states of the models.
        keep_unstable: As for `reduce`.

    Returns:
        A float, or an array with the ball's batch axes.
    """
    request = Request("lower_bound", system, ball, None, keep_unstable, allow_empty=True)
    order = request.aim_at(order)
    return _figure([one.lower_bound(order) for one in request.certifiers], ball.batch_shape)


class _Found(NamedTuple):
    pairs: list[tuple[Certifier, Certificate]]
    batch: tuple[int, ...]
    order: int
    kept_order: int
    doubt: str | None


def _certificates(
    caller: str,
    posed: Callable[[FullOrderModel, WassersteinBall, str], list[Certifier]],
    system: System,
    model: System,
    ball: WassersteinBall,
    keep_unstable: bool,
    progress: Progress | None = None,
    output_weights: Numbers | str | None = None,
) -> _Found:
    require_float64(caller)
    given = system_of(system)
    model = matching_model(given, model)
    require_concrete(model, caller)
    ball = checked_ball(ball, model)
    models = [model[index] if index else model for index in np.ndindex(model.batch_shape)]
    keep_unstable = _checks.flag("keep_unstable", keep_unstable)
    system, parts = without_shared_poles(system, models, caller, keep_unstable)
    kept_order = 0 if parts is models else model.order - live_order(parts[0])
    full = full_order_model(system, caller, progress)
    full = full.weighted(posing.resolve_output_weights(full, ball, output_weights, caller))
    doubt = next(filter(None, [full.unproved, *(exact_form(one).unproved for one in parts)]), None)
    if doubt and caller == "certify":
        raise InputError(f"nothing can be certified: {doubt}. evaluate gives an estimate.")
    batch = _checks.batch_shape(model=model.batch_shape, ball=ball.batch_shape)
    pairs = _checks.pairings(model.batch_shape, ball.batch_shape)

    def least_error(j: int, certifier: Certifier) -> float:
        bounds = (certifier.certify(parts[i]).bound for i, paired in pairs if paired == j)
        return max(min(bounds, default=np.inf) ** 0.5 - certifier.compression_error, 0) ** 2

    certifiers = posing.resolved(full, lambda full: posed(full, ball, caller), least_error)
    # Model by model, since most of a proof serves every ball.
    found = {(i, j): certifiers[j].certify(parts[i]) for i, j in sorted(pairs)}
    certificates = [(certifiers[j], found[i, j]) for i, j in pairs]
    for certifier, certificate in certificates:
        posing.note_if_loose(certifier, certificate)
    return _Found(certificates, batch, model.order, kept_order, doubt)


def _figure(values: list[float], batch: tuple[int, ...]) -> Figure:
    return np.reshape(values, batch) if batch else float(values[0])
