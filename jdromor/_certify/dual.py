"""A proven bound on the largest tr(MQ) over a set of covariances."""

import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import ROUND_UP, Enclosure, solve


def bound_trace(M: Enclosure, covariances: CovarianceSet) -> float:
    """Return the dual function λρ² + λ tr(Q̄ M (λI − M)⁻¹), a bound at every λ above M."""
    nominal, radius = semidefinite_above(covariances.nominal), covariances.radius
    weight, budget = M, 0.0
    if radius > 0 and M.magnitude().any():
        top = np.linalg.eigvalsh(M.high)[-1]
        share = CovarianceSet(nominal, radius).worst(M.high).reciprocal * top
        multiplier = float(top / np.clip(share, 1e-40, 1 - 1e-9))
        scale = Enclosure.identity(len(nominal), multiplier)
        weight, budget = scale @ solve(scale - M, M), multiplier * radius * radius
    return (budget + (Enclosure.exact(nominal) @ weight).trace()) * ROUND_UP


def semidefinite_above(covariance: HostArray) -> HostArray:
    """Return a semidefinite matrix just above a covariance that rounding may have dented."""
    deficit = max(0.0, -np.linalg.eigvalsh(covariance)[0]) * (not _is_definite(covariance))
    return covariance + np.diag(2 * deficit + 4 * len(covariance) * EPSILON * np.diag(covariance))


def _is_definite(matrix: HostArray) -> bool:
    """Unlike an eigenvalue, this test is not upset by inputs in very different units."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
