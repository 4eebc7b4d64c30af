"""An output-normal system with the squares of its A, so that each model costs O(n² r)."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jdromor._linalg import doubling, implicit
from jdromor._linalg.arrays import ArrayT, namespace
from jdromor._linalg.normal_form import Triple, error_from_projection, projection_residual


class Tabulated(NamedTuple):
    """An output-normal system, with the tables that its cross Gramians with all models share."""

    system: Triple  # in NumPy or in JAX, like the models that it meets
    tables: doubling.Tables

    def cross_gramian(self, A: ArrayT, C: ArrayT) -> ArrayT:
        """Solve Y = AᵀYÂ + CᵀĈ, where the arguments are a model's Â and Ĉ."""
        if isinstance(A, Array):
            return implicit.cross_observability(self.system.A, self.tables, A, C)
        return doubling.cross_observability(self.tables, A, C)

    def split(self, A: ArrayT, C: ArrayT) -> tuple[ArrayT, ArrayT]:
        """Return Y, and the Gramian of what the system lacks of a model's free response."""
        Y = self.cross_gramian(A, C)
        solver = doubling if namespace(A) is np else implicit
        return Y, solver.lyapunov(A.T, projection_residual(self.system, A, C, Y))

    def error_matrix(self, model: Triple[ArrayT]) -> ArrayT:
        return error_from_projection(self.system, model.B, *self.split(model.A, model.C))

    def best_model(self, A: ArrayT, C: ArrayT) -> Triple[ArrayT]:
        """Complete an output-normal pair with B̂ = YᵀB, which is best at every covariance."""
        return Triple(A, self.cross_gramian(A, C).T @ self.system.B, C)


def tabulated(system: Triple, known: doubling.Powers | None = None) -> Tabulated:
    """Make the tables of an output-normal system.

    `known` may hold the powers of Aᵀ's leading block, if the rest of A is zero.
    """
    if known is not None:
        powers = _padded(known, len(system.A))
    elif isinstance(system.A, Array):
        powers = doubling.traced_powers(system.A.T)
    else:
        powers = doubling.powers_of(system.A.T)
    return Tabulated(system, doubling.tabulate(powers, system.B, system.C))


def _padded(powers: doubling.Powers, states: int) -> doubling.Powers:
    """Return the powers of the same matrix, padded with zeros to so many states."""
    used, n = powers.used, powers.matrices.shape[1]
    if n == states:
        return powers
    slots = doubling.slots_for(np.empty((states, 0)), used)
    matrices, sizes = np.zeros((slots, states, states)), np.zeros(slots)
    matrices[:used, :n, :n], sizes[:used] = powers.matrices[:used], powers.sizes[:used]
    return doubling.Powers(matrices, sizes)
