"""The system and the model, as a picture needs them."""

import dataclasses

from jdromor._errors import InputError
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.plants import comparable
from jdromor._evaluation.prepared import (
    Prepared,
    System,
    dense_form,
    full_order_model,
    prepare,
    prepared_from,
    system_of,
)
from jdromor._reduction.result import Reduction
from jdromor._systems.state_space import StateSpace, require_single


def stable_view(system: System, result: Reduction) -> tuple[Prepared, Reduction]:
    """Without the kept poles, and with the stand-in that the result was certified on."""
    system, model = comparable(system, single(result).model, "plots", result._kept is not None)
    prepared = prepare(system)
    if prepared.system is not dense_form(prepared):
        prepared = prepared_from(full_order_model(prepared, "plots"))
    return prepared, dataclasses.replace(result, model=model, _kept=None)


def single(result: Reduction) -> Reduction:
    if not isinstance(result, Reduction):
        raise InputError(
            f"result is a {type(result).__name__}; pass the result of reduce or refine."
        )
    require_single("the result", result.model)
    return result


def stable_pair(system: System, model: System | Reduction) -> tuple[StateSpace, StateSpace]:
    """Without the unstable poles of a result, which cancel."""
    if isinstance(model, Reduction):
        system, model = comparable(system, model.model, "plots", model._kept is not None)
    model = matching_model(system_of(system), model)
    require_single("the model", model)
    return dense_form(system), model
