"""A matrix above a model's error matrix M, in verified arithmetic.

Nothing here relies on the fast evaluator, or on any solver being accurate. docs/method.md has the
argument.
"""

import math
from typing import NamedTuple

import numpy as np

from jdromor._certify.stability import ProvenStable, UnboundedError
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import ROUND_UP, Enclosure, is_positive_definite

_NEGLIGIBLE_SLACK = 2e-7


class ErrorMatrix(NamedTuple):
    """The matrix M for which the mean squared error is tr(MQ)."""

    estimate: HostArray  # M, to working precision
    upper: Enclosure  # exact, symmetric, and above M in the Loewner order


def bound_error_matrix(system: ProvenStable, model: ProvenStable, direct: Enclosure) -> ErrorMatrix:
    """Return a tight bound on M for two systems whose feedthroughs differ by `direct`."""
    # Refining the Gramians is most of the work, and only a very accurate model needs it.
    rough = error_matrix(system, model, direct, refined=False)
    if _is_tight(rough):
        return rough
    fine = error_matrix(system, model, direct, refined=True)
    if _is_tight(fine) or not (system.radius_energy + model.radius_energy).any():
        return fine
    other = _by_midpoints(system, model, direct)
    return other if np.all(np.diag(other.upper.high) <= np.diag(fine.upper.high)) else fine


def _is_tight(M: ErrorMatrix) -> bool:
    slack = 2 * np.diag(np.diag(M.upper.high - M.estimate))
    return is_positive_definite(Enclosure.exact(_NEGLIGIBLE_SLACK * M.estimate - slack))


def _by_midpoints(system: ProvenStable, model: ProvenStable, direct: Enclosure) -> ErrorMatrix:
    """Bound M for the midpoints of the enclosures, and add what their radii can change to its root.

    In a Gramian's residual, a radius counts against the whole output. Here it counts only against
    the error, by (a + b)² ≤ (1 + t)a² + (1 + 1/t)b².
    """
    estimate, upper = error_matrix(system.midpoint, model.midpoint, direct, refined=True)
    spread = 2 * (system.radius_energy + model.radius_energy)
    t = math.sqrt(np.max(spread / (np.abs(np.diag(upper.high)) + spread + np.finfo(float).tiny)))
    factor = 1 + max(t, EPSILON)
    added = np.diag(spread * factor / (factor - 1) * ROUND_UP)
    upper = upper * Enclosure.exact(np.array(factor)) + Enclosure.exact(added)
    return ErrorMatrix(estimate, _dominating(upper))


def error_matrix(
    system: ProvenStable, model: ProvenStable, direct: Enclosure, *, refined: bool
) -> ErrorMatrix:
    """Return a bound on M from Gramians of about 20 digits, or of 30 if they are `refined`."""
    cross, cross_residual = system.cross_energy(model, refined)
    (full, full_residual), (small, small_residual) = system.energy(refined), model.energy(refined)
    M = full + small - cross - cross.T + direct.T @ direct
    M = (M + M.T).scaled(0.5)

    # The cross residual is shared between the two sides by 2ab ≤ ta² + b²/t, for the best t.
    totals = system.state_energy.sum(), model.state_energy.sum()
    share = math.sqrt(totals[1] / totals[0]) if min(totals) > 0 else 1.0
    slack = (full_residual + cross_residual * share) * system.state_energy
    slack += (small_residual + cross_residual / share) * model.state_energy
    upper = _dominating(M + Enclosure.exact(np.diag(slack * ROUND_UP)))
    if not np.isfinite(upper.magnitude()).all():
        raise UnboundedError("it overflows float64")
    return ErrorMatrix(M.high, upper)


def _dominating(matrix: Enclosure) -> Enclosure:
    """Move a symmetric matrix's uncertainty onto its diagonal, by Gershgorin's theorem."""
    scale = np.sqrt(np.diag(matrix.magnitude())) + np.finfo(float).tiny ** 0.25
    # The second term covers the rounding of the addition below.
    lift = (matrix.radius / scale).sum(axis=1) * scale + 8 * EPSILON**2 * np.diag(
        matrix.magnitude()
    )
    return (matrix + Enclosure.exact(np.diag(2 * lift))).centre()
