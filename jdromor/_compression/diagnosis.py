"""Looks for the cause when a system cannot be proved stable, and refuses it if one is found."""

import numpy as np
import scipy.linalg

from jdromor._compression.factorization import diagonal, factorize, scaled, slowest_direction
from jdromor._compression.pencil import Pencil
from jdromor._errors import InputError
from jdromor._linalg.arrays import EPSILON
from jdromor._systems.sparse_input import Sparse

_BLOCK, _SWEEPS = 6, 12
# A pole this close to the axis, for its size, cannot be told from one that is on it.
_MARGINAL = 1e-11
_STABILISE = (
    "Stabilise it, or split off its unstable and marginal poles and use the stable part; if it "
    "fits in dense form, reduce system.to_dense() with keep_unstable=True (--keep-unstable, with "
    "--max-states above its order). Check its time domain (dt) and the sign of A too."
)


def require_regular(pencil: Pencil) -> None:
    """Refuses a singular E or pencil, and the unstable poles that are quick to find."""
    given = pencil.given
    if _is_singular(given.E):
        balance = (abs(given.A).max() or 1.0) / (abs(given.E).max() or 1.0)
        if all(_is_singular(one * balance * given.E - given.A) for one in (0.7390851, -1.2020569)):
            raise InputError(
                "the pencil sE − A is singular for every s, so the equations do not determine the "
                "state. Look for an empty or repeated equation, or a state that appears in none."
            )
        raise InputError(
            "E is singular, which the sparse method does not support. Eliminate the algebraic "
            "equations (or the massless nodes) first, or use StateSpace.from_descriptor if the "
            "model fits in dense form."
        )
    for matrix, pole in ((pencil.A, int(pencil.discrete)), (pencil.E, -1)):
        if (pole >= 0 or pencil.discrete) and _is_singular(matrix):
            raise InputError(
                f"the system is only marginally stable: to rounding, it has a pole at {pole}. "
                + _STABILISE
            )
    require_stable_near(pencil, 0j)
    if _has_real_unstable_pole(pencil):
        raise InputError(f"the system is unstable: it has a real pole that grows. {_STABILISE}")


def require_stable_near(pencil: Pencil, guess: complex) -> None:
    """Refuses the system if inverse iteration from the guess ends on a pole that is not stable."""
    if (solve := pencil.solver(guess * (1 + 1e-7), transposed=False)) is None:
        return
    basis = np.random.default_rng(0).standard_normal((pencil.A.shape[0], _BLOCK))
    for _ in range(_SWEEPS):
        basis = np.linalg.qr(solve(pencil.E @ basis.astype(complex if guess.imag else float)))[0]
    E, A = pencil.E @ basis, pencil.A @ basis
    poles, vectors = scipy.linalg.eig(E.conj().T @ A, E.conj().T @ E)
    for pole, vector in zip(poles, vectors.T, strict=True):
        if not np.isfinite(pole):
            continue
        doubt = np.linalg.norm(A @ vector - pole * (E @ vector)) / np.linalg.norm(E @ vector)
        if doubt < 1e-6 * abs(pole) and pole.real > 10 * doubt - _MARGINAL * abs(pole):
            verdict = "unstable" if pole.real > _MARGINAL * abs(pole) else "only marginally stable"
            shown = (1 + pole) / (1 - pole) if pencil.discrete else pole
            shown = shown if abs(shown.imag) > 1e-9 * abs(shown) else shown.real
            raise InputError(f"the system is {verdict}: it has a pole at {shown:.9g}. {_STABILISE}")


def slowest_speed(pencil: Pencil) -> float:
    """About the size of the smallest pole, of a pencil that `require_regular` has passed."""
    factors = factorize(pencil.A)
    assert factors is not None
    x = slowest_direction(factors, pencil.E)
    return float(1 / np.linalg.norm(factors.solve(pencil.E @ x)))


def _is_singular(matrix: Sparse) -> bool:
    """To rounding, once the units of its rows and columns are taken out."""
    ones = np.ones(matrix.shape[0])
    for axis in (1, 0):
        sizes = abs(matrix).max(axis=axis).toarray().ravel()
        if not sizes.all():
            return True
        matrix = scaled(matrix, *((1 / sizes, ones) if axis else (ones, 1 / sizes)))
    if (factors := factorize(matrix, pivoting=0.1)) is None:
        return True
    with np.errstate(all="ignore"):
        x = slowest_direction(factors, diagonal(ones))
        return not np.linalg.norm(matrix @ x) > 8 * EPSILON


def _has_real_unstable_pole(pencil: Pencil) -> bool:
    """By Sylvester's law of inertia, for a symmetric pencil with a definite E."""
    signs = []
    for matrix in (pencil.E, -pencil.A):
        if (matrix != matrix.T).nnz or (factors := factorize(matrix, pivoting=0)) is None:
            return False
        if not np.array_equal(factors.perm_r, factors.perm_c):
            return False
        signs.append(set(np.sign(factors.U.diagonal())))
        del factors
    return signs[0] != signs[1] and 1 in map(len, signs)
