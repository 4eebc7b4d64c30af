"""The steps of the method. `reduce` shows their order."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import optax

from jdromor._certify.certifier import Certificate, Certifier
from jdromor._certify.posing import note_if_loose
from jdromor._certify.request import Request
from jdromor._errors import InputError
from jdromor._evaluation.balancing import to_balanced_scale, truncate
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import psd_factor, to_device
from jdromor._linalg.normal_form import Triple, principal_directions, project
from jdromor._lmi.sdp import Solver
from jdromor._lmi.stage import LMIResult, judge, lmi_model
from jdromor._reduction.exact import exact_model, is_exact
from jdromor._reduction.objectives import objectives_for
from jdromor._reduction.result import Reduction
from jdromor._refinement.objective import Candidate, Objective
from jdromor._refinement.pairs import Pair, output_normal
from jdromor._refinement.scheduler import Scheduler, Task
from jdromor._search.modes import ModeFinder
from jdromor._search.race import search
from jdromor._systems.matrices import host_matrices
from jdromor._systems.splitting import constant, live_order
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace


class Baselines(NamedTuple):
    """The models that the search starts from, and that a result must not be worse than."""

    models: dict[str, StateSpace]
    certificates: Callable[[], list[Certificate]]  # they may still be on their way
    lmi: Callable[[], LMIResult | None] = lambda: None
    awaited: Callable[[], dict[str, StateSpace]] = dict  # further models, also on their way


_TRUNCATIONS = "nominal truncation", "plain truncation"


def truncations(request: Request, certifier: Certifier, order: int) -> Baselines:
    plain = truncate(certifier.full, order, np.eye(certifier.full.system.n_inputs))
    models = dict(zip(_TRUNCATIONS, (certifier.truncation(order), plain), strict=True))
    proofs = request.ahead(lambda: [certifier.certify(one, name) for name, one in models.items()])
    return Baselines(models, proofs)


def with_lmi(
    request: Request, certifier: Certifier, known: Baselines, order: int, solver: Solver
) -> Baselines:
    """The solver works while the search begins."""
    solved = request.meanwhile(lmi_model, certifier.white, order, solver)
    judged = cache(lambda: judge(certifier.white, *solved()))

    def awaited() -> dict[str, StateSpace]:
        return {"LMI": solved()[0]}

    if certifier.white is not certifier:  # γ is then no bound for the ball that was asked for
        return known._replace(awaited=awaited)
    return Baselines(
        known.models, lambda: [judged()[1], *known.certificates()], lambda: judged()[0], awaited
    )


class Arena(NamedTuple):
    """Where models of up to `capacity` states are compared. It needs one compiled program."""

    objectives: list[Objective]  # rough ones, one for each ball
    capacity: int


def arena_for(request: Request, certifiers: Sequence[Certifier], capacity: int) -> Arena:
    objectives = objectives_for(certifiers, capacity, rough=True)
    if len(certifiers) == 1:  # devices must see the programs of a batch in one order
        request.meanwhile(Scheduler(capacity, batched=False).warm_up, objectives[0])
    return Arena(objectives, capacity)


def search_from(
    certifiers: Sequence[Certifier],
    arena: Arena,
    known: Sequence[Baselines],
    order: int,
    effort: int,
) -> list[Candidate]:
    """The best model found for each ball."""
    finders: dict[int, ModeFinder] = {}
    searches = []
    for certifier, objective, baselines in zip(certifiers, arena.objectives, known, strict=True):
        if (key := id(objective.shared or objective)) not in finders:
            finders[key] = ModeFinder(objective.proxy)
        starts = _pairs_of(certifier.full, objective, baselines.models.copy)
        for name, image in certifier.further_starts(order).items():
            if poles_of(image.A, continuous=False).stable:
                starts[name] = _full_pair(image, objective)
        awaited = partial(_pairs_of, certifier.full, objective, baselines.awaited)
        searches.append(search(objective, finders[key], order, starts, awaited, effort))
    return Scheduler(arena.capacity, batched=len(certifiers) > 1).conduct(searches)


def _pairs_of(
    full: FullOrderModel, objective: Objective, models: Callable[[], dict[str, StateSpace]]
) -> dict[str, Pair]:
    return {
        name: pair_of(full, model, objective)
        for name, model in models().items()
        if poles_of(host_matrices(model)[0].A, continuous=model.dt == 0).stable
    }


def polish(
    certifiers: Sequence[Certifier], arena: Arena, winners: list[Candidate]
) -> list[Candidate]:
    """From the search's winners to minima for the system itself."""
    if len(certifiers) == 1:  # the lanes of a batch must share their system
        task = Task(arena.objectives[0], winners[0])
        if found := Scheduler(arena.capacity, batched=False).close_in(task):
            return [_levelled(winners[0], found)]
    return descend_from(certifiers, winners, arena.capacity)


def descend_from(
    certifiers: Sequence[Certifier],
    starts: Sequence[Candidate | Certificate],
    capacity: int,
    max_steps: int = 1000,
    optimizer: optax.GradientTransformation | None = None,
) -> list[Candidate]:
    """On the system itself."""
    objectives = objectives_for(certifiers, capacity, rough=False)
    tasks = []
    for certifier, objective, one in zip(certifiers, objectives, starts, strict=True):
        if isinstance(one, Certificate):
            one = Candidate(one.start, pair_of(certifier.full, one.model, objective))
        tasks.append(Task(objective, one, max_steps))
    found = Scheduler(capacity, batched=len(tasks) > 1, optimizer=optimizer).refine(tasks)
    return [_levelled(task.candidate, one) for task, one in zip(tasks, found, strict=True)]


def _levelled(start: Candidate, end: Candidate) -> Candidate:
    """The search ran on a truncation of the system, and missed a nearly constant error."""
    history, searched = end.history.copy(), len(start.history) - 1
    if searched > 0:
        history[:searched] += history[searched] - start.history[-1]
    return end._replace(history=history)


def pair_of(full: FullOrderModel, model: StateSpace, objective: Objective) -> Pair:
    """A stable model's dynamics, with any state that its output cannot see put to better use."""
    return _full_pair(full.condition_model(model).system.rounded(), objective)


def _full_pair(image: Triple[np.ndarray], objective: Objective) -> Pair:
    pair = output_normal(image.A, image.C)
    if pair.order == len(image.A):
        return pair
    weight = psd_factor(objective.covariances.typical)
    return ModeFinder(objective.proxy).grown(pair, weight, len(image.A))


def certify(certifier: Certifier, candidate: Candidate) -> Certificate:
    """A refined model, in balanced coordinates."""
    assert candidate.fit is not None
    image, weight = candidate.fit.model, psd_factor(certifier.white.covariances.typical)
    directions, values = principal_directions(image.A, image.B @ weight)
    image = to_balanced_scale(project(image, directions), values)
    model = certifier.full.model_from(image, candidate.fit.direct)
    return certifier.certify(model, candidate.start)._replace(
        history=candidate.history, steps=len(candidate.history) - 1, converged=candidate.converged
    )


def conclude(certifier: Certifier, refined: Certificate, known: Baselines) -> Reduction:
    """The refined model, unless a baseline has a better certificate."""
    rivals = known.certificates()
    compared = {one.start: one.bound for one in rivals}
    rivals = [] if certifier.constraints.match_dc else rivals
    best = min([refined, *rivals], key=lambda one: one.bound)
    if not np.isfinite(best.bound):
        raise InputError(
            "no model could be certified in float64. Rescale the inputs and outputs so that the "
            "numbers are nearer 1, or try a lower order."
        )
    note_if_loose(certifier, best)
    first = [one.bound for one in rivals[:1] if np.isfinite(one.bound)]
    trail = np.maximum(np.r_[first, refined.history[1:], best.bound], best.bound)
    return Reduction(
        model=best.model,
        bound=best.bound,
        worst_covariance=to_device(best.worst_covariance),
        nominal_error=best.nominal_error,
        lower_bound=certifier.lower_bound(live_order(best.model)),
        relative_error=certifier.relative_rms(best.bound),
        lmi=known.lmi(),
        truncation_bound=compared.get(_TRUNCATIONS[0]),
        plain_truncation_bound=compared.get(_TRUNCATIONS[1]),
        history=np.fmin.accumulate(trail),
        steps=refined.steps,
        converged=refined.converged,
        ball=certifier.ball,
        _starts=(best.start,),
    )


def without_search(request: Request, order: int, *, compared: bool = True) -> list[Reduction]:
    """The results at an order that leaves nothing to choose; none at any other."""
    if order == 0:
        model, name = constant(request.full.D, request.full.dt), "kept poles"
        return [_only(one, _with_best_gain(one, model), name, False) for one in request.certifiers]
    return exact(request, compared) if is_exact(request.full, order, request.kept_order) else []


def exact(request: Request, compared: bool = True) -> list[Reduction]:
    model = exact_model(request.full)
    return [_only(one, model, "exact", compared) for one in request.certifiers]


def _with_best_gain(certifier: Certifier, model: StateSpace) -> StateSpace:
    """A model without states can still follow slow inputs, where its D is free."""
    full = certifier.full
    D = np.where(certifier.free_feedthrough, full.given_gain, full.D)
    rivals = [constant(D, model.dt)] + [model] * (not certifier.constraints.match_dc)
    return min(rivals, key=lambda one: certifier.certify(one).bound)


def _only(certifier: Certifier, model: StateSpace, name: str, compared: bool) -> Reduction:
    """If `compared`, the LMI stage and both truncations would give this model too."""
    one = certifier.certify(model, name)
    lmi = LMIResult(one.model, one.bound, certifier.covariances.beta)
    rivals = [one._replace(start=name) for name in _TRUNCATIONS * compared]
    known = Baselines(
        {}, lambda: rivals, lambda: lmi if compared and certifier.white is certifier else None
    )
    result = conclude(certifier, one, known)
    return dataclasses.replace(result, history=result.history[-1:])
