"""The system and the model, as a picture needs them."""

import dataclasses

import numpy as np

from jdromor._ambiguity.estimation import checked_log
from jdromor._errors import InputError
from jdromor._evaluation.models import matching_model
from jdromor._evaluation.prepared import System, dense_form, prepare, prepared_from, system_of
from jdromor._reduction.comparison import Comparison
from jdromor._reduction.result import Reduction
from jdromor._systems.state_space import StateSpace, require_single
from jdromor._types import Numbers


def stable_view(system: System, result: Reduction) -> tuple[System, Reduction]:
    """Return both without the kept poles, and with the system analysed for the other pictures."""
    compared = Comparison.of(system, single(result))
    stable = dataclasses.replace(result, model=compared.model, _kept=None)
    return prepared_from(compared.full.weighted(None)), stable


def weighted_view(system: System, result: Reduction) -> tuple[System, list[StateSpace]]:
    """Return the system, the model and any truncations, with the outputs that the bound is for."""
    compared = Comparison.of(system, single(result))
    models, weights = [compared.model, *compared.truncations], result.output_weights
    if weights is None:
        return prepared_from(compared.full), models
    full, *models = (
        StateSpace(one.A, one.B, weights[:, None] * one.C, weights[:, None] * one.D, dt=one.dt)
        for one in (compared.full.system, *models)
    )
    return prepare(full), models


def log_for(samples: Numbers, inputs: int) -> np.ndarray:
    if (log := checked_log(samples)).shape[1] != inputs:
        raise InputError(
            f"samples has {log.shape[1]} columns; give one for each of {inputs} inputs."
        )
    return log


def single(result: Reduction) -> Reduction:
    if not isinstance(result, Reduction):
        raise InputError(
            f"result is a {type(result).__name__}; pass the result of reduce or refine."
        )
    require_single("the result", result.model)
    return result


def stable_pair(system: System, model: System | Reduction) -> tuple[StateSpace, StateSpace]:
    """Return both as dense systems. The poles that a result keeps cancel, and are left out."""
    if isinstance(model, Reduction):
        compared = Comparison.of(system, single(model))
        return compared.full.system, compared.model
    model = matching_model(system_of(system), model)
    require_single("the model", model)
    return dense_form(system), model
