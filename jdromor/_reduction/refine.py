"""The local solver from a given model, and a certificate."""

import numpy as np
import optax

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._certify.certifier import Certificate, Certifier
from jdromor._certify.request import Request
from jdromor._errors import InputError
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.plants import without_shared_poles
from jdromor._evaluation.prepared import System, require_concrete
from jdromor._linalg.arrays import to_host
from jdromor._reduction.baselines import Baselines
from jdromor._reduction.conclude import conclude, deliver
from jdromor._reduction.exact import without_search
from jdromor._reduction.result import Reduction
from jdromor._search.multistart import Candidate, Multistart
from jdromor._search.polish import polish
from jdromor._search.space import search_spaces
from jdromor._systems.matrices import host_matrices
from jdromor._systems.splitting import live_order
from jdromor._systems.stability import poles_of, require_stable
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers, Progress


def refine(
    system: System,
    model: System,
    ball: WassersteinBall,
    *,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 1000,
    progress: Progress | None = None,
    keep_feedthrough: bool = False,
    keep_unstable: bool = False,
    match_dc: bool = False,
    output_weights: Numbers | str | None = None,
) -> Reduction:
    """Improve a model by the local solver of `optimize`, and certify the result.

    Args:
        system: The full system.
        model: The start. It must be stable, but for the poles that `keep_unstable` keeps.
        ball: The input laws to guard against. Its batch axes and the model's broadcast.
        optimizer: Any optax optimiser, by default L-BFGS. It sees the logarithm of the error in
            variables of unit curvature, so 0.01 to 0.1 is a good learning rate. Each new optimiser
            object is compiled anew, so make it once and reuse it.
        max_steps: The most steps to take.
        progress, keep_feedthrough, keep_unstable, match_dc, output_weights: As in `reduce`.

    Returns:
        A `Reduction`. Unless `match_dc` rules `model` out, it is never worse than `model`.
    """
    max_steps = _checks.whole_number("max_steps", max_steps, 0)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer is {optimizer!r}; pass one such as optax.adam(0.05).")
    constraints = {"keep_feedthrough": keep_feedthrough, "match_dc": match_dc}
    request = Request(
        "refine", system, ball, progress, keep_unstable, output_weights, **constraints
    )
    model = matching_model(request.given, model)
    require_concrete(model, "refine")
    batch = _checks.batch_shape(model=model.batch_shape, ball=request.batch)
    models, states = [model[i] if i else model for i in np.ndindex(model.batch_shape)], model.order
    if request.split is not None:
        models = without_shared_poles(system, models, "refine", True)[1]
        states = request.kept_order + live_order(models[0])
    order = request.aim_at(states)
    pairs = _checks.pairings(model.batch_shape, request.batch)
    with request.sharing_cores() as workers:
        starts = [_checked_start(request.certifiers[j], models[i]) for i, j in pairs]
        if exact := without_search(request, order, compared=False):
            return deliver(request, [exact[j] for _, j in pairs], batch)
        request.report("refining")
        of_balls = search_spaces(request.certifiers, order)
        spaces = [of_balls[j] for _, j in pairs]
        candidates = [
            Candidate(one.start, space.pair_of(one.model))
            for space, one in zip(spaces, starts, strict=True)
        ]
        refined = polish(spaces, candidates, Multistart(order, workers, optimizer), max_steps)
        request.report("certifying")
        results = [
            conclude(space.certifier, space.certify(end), Baselines({}, dict, [start].copy))
            for space, start, end in zip(spaces, starts, refined, strict=True)
        ]
    return deliver(request, results, batch)


def _checked_start(certifier: Certifier, model: StateSpace) -> Certificate:
    given, D = host_matrices(model)
    require_stable("the model", poles_of(given.A, continuous=model.dt == 0))
    if model.dt == 0 or certifier.constraints.keep_feedthrough:
        # In continuous time any other D has infinite error, unless a filter stops the white noise.
        D = np.where(certifier.free_feedthrough, D, to_host(certifier.full.system.D))
    # Plain matrices: a converted model remembers its exact form, which the result does not keep.
    start = certifier.certify(StateSpace(*given, D, dt=model.dt), "given model")
    if start.obstacle is not None:
        raise InputError(
            "the model is too close to instability to be proved stable in float64. Start from "
            "another, such as balanced_truncation(system, order)."
        )
    return start
