"""The second-order model Mq̈ + Dq̇ + Kq = Bu, y = Cp q + Cv q̇ + Ca q̈, and its first-order form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from jdromor import _checks
from jdromor._errors import InputError, notify
from jdromor._limits import check_size
from jdromor._linalg.arrays import EPSILON
from jdromor._systems.sparse_input import Sparse, input_map, is_symmetric, output_map, square
from jdromor._types import Numbers

NO_MODES = (
    "a damping ratio needs modes, so mass and stiffness must be symmetric and positive "
    "semidefinite. Mirror a stored triangle, eliminate any Lagrange multipliers, or give a damping "
    "matrix or Rayleigh coefficients (--rayleigh)."
)


class Descriptor(NamedTuple):
    """Eẋ = Ax + Bu, y = Cx."""

    E: Sparse
    A: Sparse
    B: Sparse
    C: Sparse


class SecondOrder(NamedTuple):
    """A checked model. If it has a `damping_ratio`, that replaces D, which is then zero."""

    M: Sparse
    D: Sparse
    K: Sparse
    B: Sparse
    Cp: Sparse
    Cv: Sparse
    Ca: Sparse
    damping_ratio: float | None = None

    def descriptor(self) -> Descriptor:
        """Return the companion form, with state (q, q̇). Nothing is rounded.

        Each output that reads accelerations adds an algebraic unknown w with the equation
        Ca q̈ = w, since forming Ca M⁻¹ would round.
        """
        M, D, K, B, Cp, Cv, Ca, _ = self
        n, reading = M.shape[0], np.unique(Ca.tocoo().row)
        identity, extra = (scipy.sparse.eye_array(size) for size in (n, len(reading)))
        placed = scipy.sparse.eye_array(Ca.shape[0], format="csc")[:, reading]
        blocks = (
            [[identity, None, None], [None, M, None], [None, Ca[reading], Sparse(extra.shape)]],
            [[None, identity, None], [-K, -D, None], [None, None, extra]],
            [[Sparse(B.shape)], [B], [Sparse((len(reading), B.shape[1]))]],
            [[Cp, Cv, placed]],
        )
        return Descriptor(*(scipy.sparse.block_array(one, format="csc") for one in blocks))

    def restricted(self, free: np.ndarray) -> SecondOrder:
        """Return the model with all other unknowns held at zero."""
        M, D, K = (one[free][:, free] for one in self[:3])
        Cp, Cv, Ca = (one[:, free] for one in self[4:7])
        return SecondOrder(M, D, K, self.B[free], Cp, Cv, Ca, self.damping_ratio)

    def with_damping_matrix(self) -> SecondOrder:
        """Return the model with its damping ratio, if it has one, turned into a dense D."""
        if self.damping_ratio is None:
            return self
        check_size("mass", self.M.shape)
        D = 2 * self.damping_ratio * _ratio_damping(self.M, self.K)
        return self._replace(D=Sparse(D), damping_ratio=None)


def second_order(
    mass: Numbers,
    damping: Numbers | None,
    stiffness: Numbers,
    B: Numbers,
    Cp: Numbers | None = None,
    Cv: Numbers | None = None,
    Ca: Numbers | None = None,
    damping_ratio: Numbers | None = None,
) -> SecondOrder:
    """Check the arguments of `from_second_order`, and return them as sparse matrices."""
    M = square("mass", mass)
    like = "mass", M.shape[0]
    K = square("stiffness", stiffness, like)
    D = Sparse(M.shape) if damping is None else square("damping", damping, like)
    _note_triangles(mass=M, damping=D, stiffness=K)
    forces = input_map("B", B, like)
    given = {"Cp": Cp, "Cv": Cv, "Ca": Ca}
    sensors = {name: output_map(name, C, like) for name, C in given.items() if C is not None}
    if not sensors:
        raise InputError(
            "the model has no output; give Cp for displacements, Cv for velocities or Ca for "
            "accelerations."
        )
    if len({C.shape for C in sensors.values()}) > 1:
        counts = " and ".join(f"{name} has {C.shape[0]} rows" for name, C in sensors.items())
        raise InputError(
            f"{counts}, but y = Cp q + Cv q̇ + Ca q̈; give each one row for each output, with "
            "zeros where needed."
        )
    unused = Sparse(next(iter(sensors.values())).shape)
    Cp, Cv, Ca = (sensors.get(name, unused) for name in given)
    return SecondOrder(M, D, K, forces, Cp, Cv, Ca, _ratio(damping, damping_ratio))


def _ratio(damping: Numbers | None, damping_ratio: Numbers | None) -> float | None:
    remedy = "give the share of critical damping, such as 0.02 for 2%"
    if (damping is None) == (damping_ratio is None):
        raise InputError(
            f"{'neither' if damping is None else 'each'} of damping and damping_ratio is given; "
            "give either a damping matrix, or damping=None with a damping_ratio such as 0.02."
        )
    if damping_ratio is None:
        return None
    ratio = _checks.real_number("damping_ratio", damping_ratio, remedy)
    if ratio < 0:
        raise InputError(f"damping_ratio is {ratio:g}; {remedy}.")
    if ratio >= 1:
        notify(f"damping_ratio is {ratio:g}, so no mode oscillates. If not meant, {remedy}.")
    return ratio or None


def _note_triangles(**matrices: Sparse) -> None:
    """Finite-element programs export one triangle of each symmetric matrix."""

    def is_triangle(matrix: Sparse) -> bool:
        return bool(scipy.sparse.tril(matrix, -1).nnz) != bool(scipy.sparse.triu(matrix, 1).nnz)

    if names := [name for name, matrix in matrices.items() if is_triangle(matrix)]:
        notify(
            f"{' and '.join(names)}: all entries lie on one side of the diagonal, which looks like "
            "half of a symmetric matrix. It is used as it is. If one triangle was exported, pass "
            "or save X + X.T - diag(X) in place of X."
        )


def _ratio_damping(M: Sparse, K: Sparse) -> np.ndarray:
    """Return `modal_damping` for a model that still has its supports and massless nodes."""
    links = abs(M) + abs(K)
    alone = ((links != 0).sum(axis=1) == 1) & (links.diagonal() != 0)  # each is a mode of its own
    D = np.diag(np.sqrt(np.abs(M.diagonal() * K.diagonal())) * alone)
    coupled = np.ix_(~alone, ~alone)
    heavy = M.diagonal()[~alone] != 0
    if not (is_symmetric(M[coupled]) and is_symmetric(K[coupled])):
        raise InputError(NO_MODES)
    if heavy.any():
        mass, stiffness = M[coupled].toarray(), K[coupled].toarray()
        shift = 1e-6 * np.median(stiffness.diagonal()[heavy] / mass.diagonal()[heavy])
        D[coupled] = modal_damping(mass, stiffness, shift)
    return D


def modal_damping(M: np.ndarray, K: np.ndarray, shift: float) -> np.ndarray:
    """Return M Φ Ω Φᵀ M, for the mass-normalised modes Φ and their frequencies Ω.

    The modes come from the pencil (M, K + shift M), which resolves the lowest ones best and lets
    both M and K be singular.
    """
    shifted, heavy = K + shift * M, np.count_nonzero(M, axis=1) > 0
    try:
        compliances, modes = scipy.linalg.eigh(M, shifted)  # 1 / (ω² + shift)
    except np.linalg.LinAlgError:
        raise InputError(NO_MODES) from None
    if compliances[0] < -1e-8 * compliances[-1]:
        raise InputError(NO_MODES)
    compliances, modes = compliances[np.sum(~heavy) :], modes[:, np.sum(~heavy) :]
    energies = np.sum(modes * (K @ modes), axis=0)
    noise = 8 * EPSILON * np.sum(np.abs(modes) * (np.abs(K) @ np.abs(modes)), axis=0)
    weights = np.sqrt(np.abs(compliances * energies)) * (np.abs(energies) > noise)
    forces = heavy[:, None] * (shifted @ modes) * np.sqrt(weights)
    return forces @ forces.T
