"""A result whose model is in modal form, certified again for the new matrices."""

import dataclasses

import numpy as np

from jdromor._certify.bounds import evaluate
from jdromor._errors import InputError
from jdromor._evaluation.prepared import System
from jdromor._linalg.arrays import to_device
from jdromor._reduction.result import Reduction, leading_poles
from jdromor._systems.matrices import host_matrices
from jdromor._systems.splitting import Split
from jdromor._systems.state_space import StateSpace


def in_modal_form(system: System, result: Reduction) -> Reduction:
    """Return the result with a block-diagonal A. Any kept poles still come first."""
    (A, B, C), D = host_matrices(result.model)

    def modal(states: slice) -> StateSpace:
        part = StateSpace(A[states, states], B[states], C[:, states], D, dt=result.model.dt)
        return part.to_modal()

    kept = len(result.kept_poles)
    if 0 < kept < len(A):
        stable = modal(slice(kept, None))
        model = Split(stable, modal(slice(kept)), np.zeros(0)).joined(stable)
    else:
        model = modal(slice(None))
    was_split, weights = result._kept is not None, result.output_weights
    found = evaluate(system, model, result.ball, keep_unstable=was_split, output_weights=weights)
    if not np.isfinite(found.bound):
        raise InputError("the modal form cannot be certified in float64. Leave out --modal.")
    return dataclasses.replace(
        result,
        model=model,
        bound=found.bound,
        relative_error=found.relative_error,
        nominal_error=found.nominal_error,
        relative_nominal_error=found.relative_nominal_error,
        output_errors=found.output_errors,
        worst_covariance=to_device(found.worst_covariance),
        history=np.maximum(np.r_[result.history[:-1], found.bound], found.bound),
        doubt=found.doubt,
        _kept=leading_poles(model, kept) if was_split else None,
    )
