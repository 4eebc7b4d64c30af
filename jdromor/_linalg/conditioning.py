"""Changes of state, exact to 30 digits, that remove bad scaling and transient growth.

Doubling loses the square of the largest power of A, so a companion form can defeat it. The same
system in better coordinates does not.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from jdromor._linalg import doubling
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import Enclosure, VerificationError, solve
from jdromor._linalg.normal_form import Triple

# One round may stretch states by nine digits, which float64 can still resolve.
_MAX_ROUNDS, _MAX_STRETCH = 4, 2.0**30
# A state that is excited less than this share of the strongest is excited only by rounding.
_WEAKEST_STATE = 1e-12
# States are stretched ten times as far as the cancellation in the output needs.
_SPARE = 0.1


class EnclosedSystem(NamedTuple):
    """A system in new coordinates, which are about `transform` times the given state."""

    A: Enclosure
    B: Enclosure
    C: Enclosure
    transform: HostArray

    def rounded(self) -> Triple:
        return Triple(self.A.high, self.B.high, self.C.high)


def enclose_gain(A: Enclosure, B: Enclosure, C: Enclosure, point: float = 1.0) -> Enclosure:
    """Enclose C(point − A)⁻¹B, the steady-state gain for a point of 1, or 0 in continuous time."""
    return C @ solve(Enclosure.identity(len(A.high), point) - A, B)


def balancing_factors(system: Triple) -> HostArray:
    """Return a power of two for each state, with which what enters it matches what leaves it."""
    A, B, C = system
    coupling = np.block(
        [
            [np.abs(A), np.abs(B).max(axis=1, keepdims=True)],
            [np.abs(C).max(axis=0, keepdims=True), np.zeros((1, 1))],
        ]
    )
    np.fill_diagonal(coupling, 0)
    # Only the pattern of B and C should count, not the units of inputs and outputs.
    level = np.abs(np.diag(A)).max() or 1.0
    for border in (coupling[:, -1], coupling[-1]):
        border *= level / (border.max() or 1.0)
    scale = scipy.linalg.lapack.dgebal(coupling, scale=1, permute=0)[3]
    factors = scale[-1] / scale[:-1]
    # A common factor then gives B and C one size, which keeps both Gramians far from underflow.
    # Each group of coupled states gets its own, since no change of a single state could find it.
    groups = coupled_groups(A)
    sizes = np.zeros((groups.max() + 1, 2))
    ends = np.abs(B).max(axis=1) * factors, np.abs(C).max(axis=0) / factors
    np.maximum.at(sizes, groups, np.transpose(ends))
    sizes[~sizes.all(axis=1)] = sizes.max(axis=0)
    exponents = np.diff(np.frexp(sizes)[1]).ravel() // 2 * sizes.all(axis=1)
    return np.ldexp(factors, exponents[groups])


def coupled_groups(A: np.ndarray) -> np.ndarray:
    """Label the states from 0 up, so that those with different labels do not act on each other."""
    if A[0].all():
        return np.zeros(len(A), int)
    return scipy.sparse.csgraph.connected_components(A != 0, directed=False)[1]


def growth_limit(states: int) -> float:
    """Return the Frobenius norm of a power of A from which new coordinates pay for themselves."""
    return (10.0 if states <= 500 else 100.0) * states**0.5


class ConditionedSystem(NamedTuple):
    """A stable discrete system without large transients, and the repeated squares of its A."""

    system: EnclosedSystem
    powers: doubling.Powers


def limit_transient_growth(system: EnclosedSystem) -> ConditionedSystem:
    """Change coordinates until the powers of a stable A stay small."""
    for _ in range(_MAX_ROUNDS):
        A = system.A.high
        powers = doubling.powers_of(A)
        behaviour = powers.decay()
        if behaviour.stable and behaviour.peak <= growth_limit(len(A)):
            return ConditionedSystem(system, powers)
        del powers
        # Squaring a triangular matrix keeps its eigenvalues, however large the transient.
        triangular, schur_basis = scipy.linalg.schur(A)
        if not doubling.decay(triangular).stable:
            break
        # In the norm of the Gramian of (A, I), A is a contraction.
        _, stretch, axes = np.linalg.svd(doubling.gramian_factor(triangular, np.eye(len(A))))
        stretch = np.exp2(np.round(np.log2(np.maximum(stretch, stretch[0] / _MAX_STRETCH))))
        system = _stretch(_rotate(system, schur_basis @ axes.T), stretch)
    raise VerificationError("its powers do not decay in float64")


def input_normal(system: EnclosedSystem) -> EnclosedSystem:
    """Change to coordinates in which white input excites every state about equally.

    Parts that cancel in the output then do so in C, so that a small response has a small C.
    Stretching a weak state magnifies its uncertainty, so none is stretched further than that needs.
    """
    factor = doubling.gramian_factor(system.A.high.T, system.B.high.T)
    _, sizes, axes = np.linalg.svd(factor)
    enough = np.linalg.norm(system.C.high @ factor.T) / (system.C.norm() or 1.0)
    sizes = np.maximum(sizes, max(_SPARE * enough, _WEAKEST_STATE * sizes[0]) or 1.0)
    return _stretch(_rotate(system, axes.T), np.exp2(-np.round(np.log2(sizes))))


def _stretch(system: EnclosedSystem, factors: HostArray) -> EnclosedSystem:
    rows = factors[:, None]
    return EnclosedSystem(
        system.A.scaled(rows / factors),
        system.B.scaled(rows),
        system.C.scaled(1 / factors),
        rows * system.transform,
    )


def _rotate(system: EnclosedSystem, rotation: HostArray) -> EnclosedSystem:
    basis, n = Enclosure.exact(rotation), len(rotation)
    both = solve(basis, Enclosure.block([[system.A @ basis, system.B]]))
    return EnclosedSystem(both[:, :n], both[:, n:], system.C @ basis, rotation.T @ system.transform)
