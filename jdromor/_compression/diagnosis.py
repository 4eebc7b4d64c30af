"""Looks for the cause when a system cannot be proved stable, and refuses it if one is found."""

import math

import numpy as np
import scipy.linalg

from jdromor._compression.equations import Equations
from jdromor._compression.factorization import diagonal, factorize, scaled, slowest_direction
from jdromor._compression.rigid import LowestModes
from jdromor._errors import InputError
from jdromor._linalg.arrays import EPSILON
from jdromor._systems.second_order import NO_MODES
from jdromor._systems.sparse_input import Sparse, is_symmetric

_BLOCK, _SWEEPS = 6, 12
# A pole this close to the axis, for its size, cannot be told from one that is on it.
_MARGINAL = 1e-11
_STABILISE = (
    "Stabilise or damp it, or split off its unstable and marginal poles and use the stable part; "
    "if it fits, use system.to_dense() with keep_unstable=True (--keep-unstable). Check its time "
    "domain (dt) and the sign of A too."
)


def require_solvable(equations: Equations) -> None:
    """Refuse a singular pencil, and equations that cannot be solved for the highest derivatives."""
    degrees, speed = equations.degrees(1), equations.typical_speed()
    leading = sum(diagonal(1.0 * (degrees == j)) @ H.centre for j, H in enumerate(equations.H))
    if np.array_equal(degrees, equations.degrees(0)) and not _is_singular(leading):
        if degrees.any():
            return
        raise InputError("every equation is algebraic, so the system is a constant gain.")
    if all(_is_singular(equations.matrix(one * speed)) for one in (0.7390851, -1.2020569)):
        raise InputError(
            "the pencil sE − A is singular for every s, so the equations do not determine the "
            "state. Look for an empty or repeated equation, or a state that appears in none."
        )
    lower = np.flatnonzero(degrees < equations.degree)
    if len(lower) and _is_singular(Sparse(leading)[lower][:, lower]):
        cause = (
            f"the {len(lower):,} algebraic equations do not determine their own unknowns, so the "
            "index is above 1. Lagrange multipliers can do that if they tie several unknowns "
            "together or have an input or an output of their own, and so does a voltage source "
            "across a floating capacitor. Eliminate the constraints, or replace them with penalty "
            "springs or small resistors"
        )
    else:
        cause = (
            "E, or the mass matrix, is singular in a way that its zero rows and columns do not "
            "show, as when a capacitor joins two nodes that have no other. Give such nodes a small "
            "capacity or mass of their own"
        )
    raise InputError(f"{cause}; or, if it fits, use system.to_dense().")


def rigid_refusal(equations: Equations, modes: LowestModes, discrete: bool) -> InputError:
    count = modes.right.shape[1]
    if equations.degree == 2:
        found = (
            f"the structure is not fully supported: it has {count} rigid-body "
            f"mode{'s' * (count > 1)} at 0 Hz, below its first elastic mode at "
            f"{modes.slowest / 2 / math.pi:.4g} Hz. Add supports"
        )
    else:
        found = (
            f"the system is only marginally stable: to rounding, it has a pole at {int(discrete)}, "
            "as an insulated body or a circuit without a ground has. Add a path to the surroundings"
        )
    return InputError(
        f"{found}, or pass keep_unstable=True (--keep-unstable) to split off those poles and keep "
        "them in the model."
    )


def require_stable_near(equations: Equations, guess: complex, discrete: bool) -> None:
    """Refuse the system if inverse iteration from the guess ends on a pole that is not stable."""
    s = guess * (1 + 1e-7) if guess.imag else guess.real * (1 + 1e-7)
    if (factors := factorize(equations.matrix(s))) is None:
        return
    H = [one.centre for one in equations.H]
    slope = H[1] + (2 * s * H[2] if len(H) == 3 else 0 * H[1])
    basis = np.random.default_rng(0).standard_normal((equations.size, _BLOCK))
    for _ in range(_SWEEPS):
        basis = np.linalg.qr(factors.solve(slope @ basis))[0]
    images, k = [one @ basis for one in H], basis.shape[1]
    small = [basis.conj().T @ one for one in images]
    lead = scipy.linalg.block_diag(np.eye(k * (len(H) - 2)), small[-1])
    companion = np.vstack([np.eye(len(lead))[k:], -np.hstack(small[:-1])])
    poles, vectors = scipy.linalg.eig(companion, lead)
    for pole, vector in zip(poles, vectors[:k].T, strict=True):
        if not np.isfinite(pole) or abs(pole) < 1e-3 * abs(s):
            continue
        if equations.damping_ratio and abs(pole.imag) > abs(pole.real):
            continue  # H leaves out the damping that the ratio gives to every oscillation
        terms = [pole**j * (one @ vector) for j, one in enumerate(images)]
        error = abs(pole) * np.linalg.norm(sum(terms)) / (np.linalg.norm(terms[-1]) or 1e-300)
        if error < 1e-6 * abs(pole) and pole.real > 10 * error - _MARGINAL * abs(pole):
            verdict = "unstable" if pole.real > _MARGINAL * abs(pole) else "only marginally stable"
            shown = (1 + pole) / (1 - pole) if discrete else pole
            shown = shown if abs(shown.imag) > 1e-9 * abs(shown) else shown.real
            raise InputError(f"the system is {verdict}: it has a pole at {shown:.9g}. {_STABILISE}")


def require_no_growth(equations: Equations) -> None:
    """Refuse a structure without damping, and symmetric equations with a negative stiffness."""
    stiffness, mass = equations.H[0].centre, equations.H[-1].centre
    if equations.degree == 2 and not (equations.H[1].centre.nnz or equations.damping_ratio):
        raise InputError(
            "the structure has no damping, so it is only marginally stable. Give a damping matrix, "
            "Rayleigh coefficients (--rayleigh) or a damping_ratio (--damping-ratio)."
        )
    if equations.damping_ratio and not (is_symmetric(stiffness) and is_symmetric(mass)):
        raise InputError(NO_MODES)
    if _inertia(mass) == {1} and -1 in _inertia(stiffness):  # by Sylvester's law
        raise InputError(f"the system is unstable: it has a real pole that grows. {_STABILISE}")


def _inertia(matrix: Sparse) -> set[int]:
    """Return the signs of the eigenvalues of a symmetric matrix, or none if they are not found."""
    factors = None if (matrix != matrix.T).nnz else factorize(matrix, pivoting=0)
    if factors is None or not np.array_equal(factors.perm_r, factors.perm_c):
        return set()
    return set(np.sign(factors.U.diagonal()))


def _is_singular(matrix: Sparse) -> bool:
    """Whether it is so to rounding, once the units of its rows and columns are taken out."""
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
