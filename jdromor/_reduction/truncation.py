"""Balanced truncation, weighted by an input covariance."""

from typing import Any

import numpy as np

from jdromor import _checks
from jdromor._ambiguity.ball import require_inputs
from jdromor._errors import InputError
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.prepared import analyse, require_concrete
from jdromor._linalg.arrays import HostArray, psd_factor, to_host
from jdromor._linalg.normal_form import Triple, principal_directions, project
from jdromor._reduction.exact import exact_model, is_exact
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace


def balanced_truncation(system: Any, order: int, covariance: Any = None) -> StateSpace:
    """Square-root balanced truncation of (A, B √Q, C), applied to (A, B, C). D is kept.

    `covariance` is Q, by default the identity. It may be singular.
    """
    analysis = analyse(system, "balanced_truncation", certifies=False)
    n, m = analysis.given.B.shape
    order = _checks.order_within(order, n)
    weight = _checks.covariance_array("covariance", np.eye(m) if covariance is None else covariance)
    require_concrete(weight, "balanced_truncation")
    require_inputs(weight.shape[-1], m)
    if weight.ndim != 2:
        raise InputError(f"covariance has shape {weight.shape}; pass one {m} × {m} matrix.")
    if is_exact(analysis, order):
        return exact_model(analysis)
    return truncate(analysis, order, to_host(weight))


def truncate(analysis: Analysis, order: int, covariance: HostArray) -> StateSpace:
    """In output-normal coordinates, truncation is an orthogonal projection: nothing is inverted."""
    core, shift = analysis.core, analysis.shift
    if shift is None:
        directions, values = analysis.directions(covariance)
    else:
        weighted = cayley.controllability_input(core, shift) @ psd_factor(covariance)
        directions, values = principal_directions(core.A, weighted)
    model = project(cayley.from_discrete(core, shift), directions[:, :order])
    return StateSpace(*to_balanced_scale(model, values[:order]), analysis.D, dt=analysis.dt)


def to_balanced_scale(model: Triple, hankel_values: HostArray) -> Triple:
    """From output-normal scaling to the scaling in which both Gramians are equal."""
    floor = 1e-14 * hankel_values.max() or 1.0
    root = np.sqrt(np.maximum(hankel_values, floor))
    return Triple(model.A * root / root[:, None], model.B / root[:, None], model.C * root)
