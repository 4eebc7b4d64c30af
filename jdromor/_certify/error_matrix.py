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
    slack = 2 * np.diag(np.diag(rough.upper.high - rough.estimate))
    if is_positive_definite(Enclosure.exact(_NEGLIGIBLE_SLACK * rough.estimate - slack)):
        return rough
    return error_matrix(system, model, direct, refined=True)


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
