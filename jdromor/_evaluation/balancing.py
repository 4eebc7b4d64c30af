"""Balanced truncation of an analysed system, and balanced coordinates for a model."""

import numpy as np

from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import HostArray, namespace, psd_factor
from jdromor._linalg.normal_form import Triple, project
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace


def truncate(full: FullOrderModel, order: int, covariance: HostArray) -> StateSpace:
    """Return the balanced truncation for this input covariance. Recent results are cached."""
    key = "truncation", order, covariance.tobytes()
    return full.recall(key, lambda: _truncate(full, order, covariance))


def _truncate(full: FullOrderModel, order: int, covariance: HostArray) -> StateSpace:
    """Truncate by an orthogonal projection in output-normal coordinates, inverting nothing."""
    core, shift = full.core, full.shift
    weighted = cayley.controllability_input(core, shift) @ psd_factor(covariance)
    directions, values = full.directions_of(weighted)
    return truncate_along(full, order, directions, values)


def truncate_along(
    full: FullOrderModel, order: int, directions: HostArray, values: HostArray
) -> StateSpace:
    """Return the projection on the leading `directions`, balanced for their Hankel `values`."""
    core = full.recall("core", lambda: cayley.from_discrete(full.core, full.shift))
    model = project(core, directions[:, :order])
    return full.in_user_units(with_positive_inputs(to_balanced_scale(model, values[:order])))


def to_balanced_scale(model: Triple, hankel_values: HostArray) -> Triple:
    """Rescale the states of an output-normal model so that its two Gramians are equal."""
    # A Hankel value that is only rounding error must not scale its state without limit.
    floor = 1e-14 * hankel_values.max() or 1.0
    root = np.sqrt(np.maximum(hankel_values, floor))
    return Triple(model.A * root / root[:, None], model.B / root[:, None], model.C * root)


def with_positive_inputs(model: Triple) -> Triple:
    """Choose each state's sign, which balancing leaves open: its largest entry of B is positive."""
    xp = namespace(model.B)
    signs = xp.where(model.B.max(axis=1) < -model.B.min(axis=1), -1, 1).astype(model.B.dtype)
    return Triple(model.A * signs * signs[:, None], model.B * signs[:, None], model.C * signs)
