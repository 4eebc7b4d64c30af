"""The Galerkin projection of the equations on a basis, as a cascade. Nothing here is trusted."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._compression.cascade import Cascade, input_normal
from jdromor._compression.lyapunov import triangular_sylvester
from jdromor._linalg.arrays import HostArray, symmetric_part

# A pole this much faster than the middle of the spectrum is an algebraic equation.
_INFINITE = 1e11
# A pole this close to the axis, for its size, is not counted as stable.
_MARGINAL = 1e-11


class Projected(NamedTuple):
    cascade: Cascade
    L: list[HostArray]  # q, and for a structure v, in the basis, for each state of the cascade
    poles: np.ndarray  # those that were kept
    suspects: np.ndarray  # those that were left out because they are not stable


def project(
    H: list[HostArray], B: HostArray, Bq: HostArray, speeds: tuple[float, float], rigid: int
) -> Projected:
    """Return the stable part of the projected equations, without their `rigid` slowest poles.

    `speeds` are about the lowest and the geometric middle of the spectrum. The Schur form is that
    of the pencil inverted at the middle, so that slow and fast poles lose equally few digits.
    """
    slowest, shift = speeds
    E, A = H[1], -H[0]
    if len(H) == 3:  # multiplying q̇ = v by a stiffness makes the pencil dissipative
        K, zero = symmetric_part(H[0] + slowest**2 * H[2]), np.zeros_like(E)
        E, A = np.block([[K, zero], [zero, H[2]]]), np.block([[zero, K], [-H[0], -H[1]]])
        B = np.vstack([K @ Bq, B])
    T = _whitening(symmetric_part(shift * E - A))
    E, A, B = T.T @ E @ T, T.T @ A @ T, T.T @ B
    solved = np.linalg.solve(shift * E - A, np.hstack([E, B]))
    R, _, real, imaginary, U, _, _ = scipy.linalg.lapack.dgees(
        lambda *_: 0, solved[:, : len(E)], lwork=64 * len(E)
    )
    values = real + 1j * imaginary
    finite = np.abs(values) * shift * _INFINITE > 1
    poles = shift - 1 / np.where(finite, values, 1 / (shift * _INFINITE))
    finite[np.argsort(np.abs(poles))[:rigid]] = False
    stable = finite & (poles.real < -_MARGINAL * np.abs(poles))
    R, U, *_, k, _, _, _ = scipy.linalg.lapack.dtrsen(stable.astype(np.int32), R, U, job="N")
    B = U.T @ solved[:, len(E) :]
    if 0 < k < len(R):
        B[:k] -= triangular_sylvester(R[:k, :k], -R[k:, k:], -R[:k, k:]) @ B[k:]
    inverse = np.linalg.inv(R[:k, :k])
    if k:
        cascade, L = input_normal(shift * np.eye(k) - inverse, inverse @ B[:k])
    else:  # a cascade needs a state, so it gets one that nothing sees
        cascade, L = input_normal(np.array([[-shift]]), B[:1])[0], np.zeros((0, 1))
    parts = np.split(T @ (U[:, :k] @ L), len(H) - 1)
    return Projected(cascade, parts, poles[stable], poles[finite & ~stable])


def _whitening(gram: HostArray) -> HostArray:
    """Return T with TᵀGT = I, or only a scaling if G is not positive definite."""
    try:
        return scipy.linalg.lapack.dtrtri(scipy.linalg.cholesky(gram))[0]
    except np.linalg.LinAlgError:
        sizes = np.abs(gram).max(axis=0)
        return np.diag(1 / np.sqrt(np.where(sizes > 0, sizes, 1)))
