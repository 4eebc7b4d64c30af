"""The rigid-body modes of a free structure, and the like: the poles at a standstill."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._compression.bounds import spectral_bound
from jdromor._compression.equations import Equations, exact
from jdromor._compression.factorization import factorize
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.normal_form import Triple
from jdromor._systems.sparse_input import Sparse

_BLOCK, _MAX_BLOCK, _SWEEPS = 10, 160, 4
# A stiffness this far below the norm of its matrix is rounding error.
_NOISE = 2e-14


class LowestModes(NamedTuple):
    right: HostArray  # a basis of the null space of H₀, to rounding
    left: HostArray  # the same for its transpose
    slowest: float  # about the speed of the slowest other pole


def lowest_modes(equations: Equations) -> LowestModes | None:
    """Find them by inverse iteration on a block. Return None if the equations are singular."""
    K, M, n = equations.H[0].centre, equations.H[-1].centre, equations.size
    typical = equations.typical_speed()
    if (factors := factorize(K + 1e-12 * typical**equations.degree * M, pivoting=0.1)) is None:
        return None

    def null_space(transposed: bool, width: int) -> tuple[HostArray, float]:
        k, m = (K.T, M.T) if transposed else (K, M)
        X = np.random.default_rng(0).standard_normal((n, min(width, n)))
        for _ in range(_SWEEPS):
            X = np.linalg.qr(factors.solve(m @ X, "T" if transposed else "N"))[0]
        _, values, turn = np.linalg.svd(X.T @ (k @ X))
        X, size = X @ turn.T, spectral_bound(abs(k))
        null = (values <= _NOISE * size) & (np.linalg.norm(k @ X, axis=0) <= 1e-9 * size)
        if null.all() and width < min(n, _MAX_BLOCK):
            return null_space(transposed, 2 * width)
        rates = np.sort(np.abs(scipy.linalg.eigvals(X.T @ (k @ X), X.T @ (m @ X))))[null.sum() :]
        found = len(rates) and 0 < rates[0] < math.inf
        return X[:, null], float(rates[0]) ** (1 / equations.degree) if found else typical

    right, slowest = null_space(False, _BLOCK)
    left = null_space(True, _BLOCK)[0] if right.size and (K != K.T).nnz else right
    return LowestModes(right, left, slowest)


def split_rigid(equations: Equations, modes: LowestModes) -> tuple[Triple, Equations]:
    """Return the part with the poles at zero, and equations whose inputs do not excite it.

    A rigid-body mode that is damped has one such pole, and one that is not has two.
    """
    (right, left, slowest), H = modes, [one.centre for one in equations.H]
    B, Bq = equations.B.centre.toarray(), equations.Bq.centre.toarray()
    C, r = [one.centre for one in equations.C], right.shape[1]
    drifting, forces = right[:, :0], left[:, :0]
    if equations.degree == 2:
        U, values, Vt = np.linalg.svd(left.T @ (H[1] @ right))
        noise = _NOISE * spectral_bound(abs(H[1]))
        undamped = values <= max(noise, 1e-9 * slowest * np.abs(left.T @ (H[2] @ right)).max())
        drifting, forces = right @ Vt[undamped].T, left @ U[:, undamped]
    mass = H[2] if equations.degree == 2 else 0 * H[1]
    # The state is (position along `right`, velocity along `drifting`). Conserved momenta fix it.
    momenta = np.block(
        [
            [left.T @ (H[1] @ right), left.T @ (mass @ drifting)],
            [forces.T @ (mass @ right), np.zeros((drifting.shape[1],) * 2)],
        ]
    )
    b = np.linalg.solve(momenta, np.vstack([left.T @ (B + H[1] @ Bq), forces.T @ (mass @ Bq)]))
    a = np.zeros_like(momenta)
    a[:r, r:] = right.T @ drifting
    kept = Triple(a, b, np.hstack([_seen(C[0], right), _seen(C[1], drifting)]))
    if equations.degree == 1:
        return kept, equations._replace(B=exact(B - H[1] @ (right @ b)))
    B, Bq = B - mass @ (drifting @ b[r:]), Bq - right @ b[:r]
    return kept, equations._replace(B=exact(B), Bq=exact(Bq))


def _seen(C: Sparse, modes: HostArray) -> HostArray:
    """Return C modes, without rounding error. An acceleration reads K modes, which is only that."""
    seen = C @ modes
    noise = _NOISE * np.outer(abs(C).sum(axis=1), np.abs(modes).max(axis=0))
    return seen * np.any(np.abs(seen) > noise, axis=1, keepdims=True)
