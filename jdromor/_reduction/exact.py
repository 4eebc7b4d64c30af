"""What to return at an order that leaves nothing to choose: zero, or so high as to be exact."""

import dataclasses

import numpy as np

from jdromor._certify.certifier import Certifier
from jdromor._certify.request import Request
from jdromor._errors import notify
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import to_host
from jdromor._linalg.normal_form import leading_states
from jdromor._lmi.stage import LMIResult
from jdromor._reduction.baselines import TRUNCATIONS, Baselines
from jdromor._reduction.conclude import conclude
from jdromor._reduction.result import Reduction
from jdromor._systems.splitting import constant
from jdromor._systems.state_space import StateSpace


def is_exact(full: FullOrderModel, order: int, kept: int = 0) -> bool:
    """Return whether the order leaves nothing to reduce. If so, the user is told."""
    minimal = full.minimal_order
    if order >= minimal:
        whole = kept + (minimal if not kept or full.form.weights.any() else 0)
        verdict = f"the system's minimal order, {whole}, so the model is exact to rounding"
        if full.is_compressed:
            verdict = (
                f"{whole}, that of the sparse system's compression, so the model is that "
                "compression, with its error"
            )
        notify(
            f"order {order + kept} is at or above {verdict}. "
            f"It has {whole} state{'s' * (whole > 1)}."
        )
    return order >= minimal


def without_search(request: Request, order: int, *, compared: bool = True) -> list[Reduction]:
    """Return the results at an order that leaves nothing to choose, and none at any other."""
    if order == 0:
        return [_only(one, _best_constant(one), "kept poles", False) for one in request.certifiers]
    if is_exact(request.full, order, request.kept_order):
        return exact_results(request, compared)
    return []


def exact_results(request: Request, compared: bool = True) -> list[Reduction]:
    model, name = (
        request.full.exact_model(),
        "compression" if request.full.is_compressed else "exact",
    )
    return [_only(one, model, name, compared) for one in request.certifiers]


def _best_constant(certifier: Certifier) -> StateSpace:
    """A model without states can still follow slow inputs, where its D is free."""
    full = certifier.full
    change = np.where(certifier.free_feedthrough, full.given_gain - full.D, 0)
    matched = full.in_user_units(leading_states(full.core, 1), change).D
    options = [matched] if certifier.constraints.match_dc else [matched, full.system.D]
    models = [constant(to_host(D), full.dt) for D in options]
    return min(models, key=lambda one: certifier.certify(one).bound)


def _only(certifier: Certifier, model: StateSpace, name: str, compared: bool) -> Reduction:
    """If `compared`, the LMI stage and both truncations would give this model too."""
    one, known = certifier.certify(model, name), Baselines({})
    if compared:
        lmi = LMIResult(one.model, one.bound, certifier.covariances.beta)
        rivals = [one._replace(start=name) for name in TRUNCATIONS]
        known = Baselines(
            {}, dict, rivals.copy, lambda: lmi if certifier.white is certifier else None
        )
    result = conclude(certifier, one, known)
    return dataclasses.replace(result, history=result.history[-1:])
