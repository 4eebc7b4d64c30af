"""Gradient refinement of a given model."""

import numpy as np
import optax

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._certify.certifier import Certificate, Certifier
from jdromor._certify.request import Request
from jdromor._errors import InputError
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.prepared import System, require_concrete
from jdromor._reduction import steps
from jdromor._reduction.result import Reduction, join
from jdromor._systems.matrices import as_it_stands, host_matrices
from jdromor._systems.stability import poles_of, require_stable
from jdromor._systems.state_space import StateSpace
from jdromor._types import Progress


def refine(
    system: System,
    model: System,
    ball: WassersteinBall,
    *,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 1000,
    progress: Progress | None = None,
    keep_feedthrough: bool = False,
) -> Reduction:
    """Improve a stable model by gradient descent on its exact worst case, and certify the result.

    The search is local, and the result is never worse than `model`. Batch axes of the model and
    the ball broadcast. `optimizer` is any optax optimiser, by default L-BFGS; it sees the
    logarithm of the error in variables scaled to unit curvature, so 0.01 to 0.1 is a good
    learning rate. `keep_feedthrough` is as in `reduce`.
    """
    max_steps = _checks.whole_number("max_steps", max_steps, 0)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer is {optimizer!r}; pass one such as optax.adam(0.05).")
    request = Request("refine", system, ball, progress, keep_feedthrough=keep_feedthrough)
    model = matching_model(request.given, model)
    require_concrete(model, "refine")
    order = request.aim_at(model.order)
    batch = _checks.batch_shape(model=model.batch_shape, ball=request.batch)
    models = [model[index] if index else model for index in np.ndindex(model.batch_shape)]
    pairs = _checks.pairings(model.batch_shape, request.batch)
    certifiers = [request.certifiers[j] for _, j in pairs]
    with request.sharing_cores():
        starts = [_checked_start(request.certifiers[j], models[i]) for i, j in pairs]
        if exact := steps.without_search(request, order, compared=False):
            return join(request, [exact[j] for _, j in pairs], batch)
        request.report("refining")
        refined = steps.descend_from(certifiers, starts, order, max_steps, optimizer)
        request.report("certifying")
        results = [
            steps.conclude(
                certifier, steps.certify(certifier, one), steps.Baselines({}, [start].copy)
            )
            for certifier, start, one in zip(certifiers, starts, refined, strict=True)
        ]
    return join(request, results, batch)


def _checked_start(certifier: Certifier, model: StateSpace) -> Certificate:
    model = as_it_stands(model)  # it may be returned
    given, D = host_matrices(model)
    require_stable("the model", poles_of(given.A, continuous=model.dt == 0))
    if model.dt == 0 or certifier.constraints.keep_feedthrough:
        # In continuous time any other D has infinite error, unless a filter stops the white noise.
        D = np.where(certifier.free_feedthrough, D, certifier.full.D)
        model = StateSpace(*given, D, dt=model.dt)
    start = certifier.certify(model, "given model")
    if start.obstacle is not None:
        raise InputError(
            "the model is too close to instability to be proved stable in float64. Start from "
            "another, such as balanced_truncation(system, order)."
        )
    return start
