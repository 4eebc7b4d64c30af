"""The exact error of a model against a large continuous system, from frequency responses alone."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from reference import matrices, precise_maximum

_MARGIN = 200.0  # how far beyond the poles the grid of frequencies reaches
_SETTLED = 3e-4


def response(system):
    """The transfer function of a dense system, or of a sparse one that is not held."""
    if not scipy.sparse.issparse(system.A):
        A, B, C, D = matrices(system)
        return lambda point: C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D
    assert not system.held

    def transfer(point):
        factors = scipy.sparse.linalg.splu(
            scipy.sparse.csc_array(point * system.E - system.A, dtype=complex),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.1,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
        return system.C @ factors.solve(system.B.toarray().astype(complex)) + system.D

    return transfer


def error_matrix(transfer, model, speeds):
    """M, by the trapezoidal rule in the log of the frequency. `speeds` span the system's poles.

    The integrand is analytic, so halving the step about squares the error.
    """
    reduced, poles = response(model), np.abs(np.linalg.eigvals(model.A))
    low, high = np.log([min(*speeds, *poles) / _MARGIN, max(*speeds, *poles) * _MARGIN])

    def density(log_frequency):
        frequency = np.exp(log_frequency)
        error = transfer(1j * frequency) - reduced(1j * frequency)
        return (error.conj().T @ error).real * frequency / np.pi

    count = int(high - low)
    step, ends = (high - low) / count, density(low) + density(high)
    inner, before = sum(map(density, low + step * np.arange(1, count))), np.inf
    while count < 100_000:
        # Beyond both ends the density falls at rate 1, so the rest is a geometric series.
        M = step * (inner + ends / -np.expm1(-step))
        if np.all(np.abs(M - before) <= _SETTLED * np.sqrt(np.outer(M.diagonal(), M.diagonal()))):
            return M
        inner = inner + sum(map(density, low + step * (np.arange(count) + 0.5)))
        step, count, before = step / 2, 2 * count, M
    raise AssertionError("the quadrature did not settle")


def worst_case(transfer, model, ball, speeds):
    """Over a ball of white inputs without a mean."""
    return precise_maximum(error_matrix(transfer, model, speeds), ball.covariance, ball.radius)
