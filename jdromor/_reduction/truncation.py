"""Balanced truncation, weighted by an input covariance."""

import numpy as np

from jdromor import _checks
from jdromor._ambiguity.ball import require_inputs
from jdromor._ambiguity.covariances import covariance_array
from jdromor._errors import InputError
from jdromor._evaluation.balancing import truncate
from jdromor._evaluation.full_order import FINE
from jdromor._evaluation.prepared import System, full_order_model, require_concrete
from jdromor._linalg.arrays import to_host
from jdromor._reduction.exact import is_exact
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers


def balanced_truncation(
    system: System, order: int, covariance: Numbers | None = None
) -> StateSpace:
    """Square-root balanced truncation of (A, B √Q, C), applied to (A, B, C). D is kept.

    `covariance` is Q, by default the identity. It may be singular.
    """
    full = full_order_model(system, "balanced_truncation", accuracy=FINE)
    m = full.given.n_inputs
    order = _checks.order_within(order, full.given.order)
    weight = covariance_array("covariance", np.eye(m) if covariance is None else covariance)
    require_concrete(weight, "balanced_truncation")
    require_inputs(weight.shape[-1], m)
    if weight.ndim != 2:
        raise InputError(f"covariance has shape {weight.shape}; pass one {m} × {m} matrix.")
    # The last states of a stand-in are as much its error as the system's.
    while order > 0.8 * full.minimal_order:
        if (finer := full.finer(1e-3, to_host(weight), peak=False)) is None:
            break
        full = finer
    if is_exact(full, order):
        return full.exact_model()
    return truncate(full, order, to_host(weight))
