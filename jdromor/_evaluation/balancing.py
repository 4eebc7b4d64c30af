"""Balanced truncation of an analysed system, and balanced coordinates for a model."""

import numpy as np

from jdromor._evaluation.analysis import Analysis
from jdromor._linalg.arrays import HostArray, psd_factor
from jdromor._linalg.normal_form import Triple, project
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace


def truncate(analysis: Analysis, order: int, covariance: HostArray) -> StateSpace:
    key = "truncation", order, covariance.tobytes()
    return analysis.recall(key, lambda: _truncate(analysis, order, covariance))


def _truncate(analysis: Analysis, order: int, covariance: HostArray) -> StateSpace:
    """In output-normal coordinates, truncation is an orthogonal projection: nothing is inverted."""
    core, shift = analysis.core, analysis.shift
    weighted = cayley.controllability_input(core, shift) @ psd_factor(covariance)
    directions, values = analysis.directions_of(weighted)
    return truncate_along(analysis, order, directions, values)


def truncate_along(
    analysis: Analysis, order: int, directions: HostArray, values: HostArray
) -> StateSpace:
    core = analysis.recall("core", lambda: cayley.from_discrete(analysis.core, analysis.shift))
    model = project(core, directions[:, :order])
    return StateSpace(*to_balanced_scale(model, values[:order]), analysis.D, dt=analysis.dt)


def to_balanced_scale(model: Triple, hankel_values: HostArray) -> Triple:
    """From output-normal scaling to the scaling in which both Gramians are equal."""
    floor = 1e-14 * hankel_values.max() or 1.0
    root = np.sqrt(np.maximum(hankel_values, floor))
    return Triple(model.A * root / root[:, None], model.B / root[:, None], model.C * root)
