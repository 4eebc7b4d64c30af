"""Moves into D all that follows the input without delay.

That concerns accelerations, and inputs and outputs at unknowns that have no mass or capacity. Such
an output is rewritten with the equations that determine it, so that it reads only true states.
"""

import numpy as np
import scipy.sparse.csgraph

from jdromor._compression.bounds import SLACK
from jdromor._compression.definite import Definite
from jdromor._compression.diagnosis import require_solvable
from jdromor._compression.equations import Equations, exact, selection
from jdromor._compression.factorization import diagonal, factorize
from jdromor._compression.sparse_enclosure import SparseEnclosure
from jdromor._errors import InputError
from jdromor._linalg.enclosure import VerificationError
from jdromor._systems.sparse_input import Sparse


def strictly_proper(equations: Equations) -> tuple[Equations, bool]:
    """Return equations whose response less D vanishes at infinity, and whether that is verified."""
    equations = _paired(equations)
    H, B, C, D, Bq = equations[:5]
    sensors, degrees, verified = list(C), equations.degrees(0), True
    blocks = [selection(equations.size, np.flatnonzero(degrees == j)) for j in range(len(H))]
    if equations.damping_ratio and C[2].centre.nnz:
        raise InputError(
            "under one damping ratio, every mode of the mesh reaches an acceleration, so the "
            "sparse method cannot leave any out. Give Rayleigh damping (--rayleigh) in place of "
            "the ratio, or read displacements."
        )
    for j in reversed(range(len(H))):
        for level, block in enumerate(blocks[: j + 1]):
            if not (read := sensors[j] @ block.T).magnitude().nnz:
                continue
            Y, proved = _solve(equations, (block @ H[level] @ block.T).T, read.T)
            Y, verified = Y.T @ block, verified and proved
            if j > level and (Y @ B).magnitude().nnz:
                raise InputError(
                    "the system is improper: an output reads the derivative of an unknown that "
                    "follows an input without delay, so its gain grows without limit. Choose other "
                    "outputs, or give that unknown its mass."
                )
            D = D + Y @ B
            for i, one in enumerate(H[: level + 1]):
                sensors[i + j - level] -= Y @ one
            sensors[j] = sensors[j] @ exact(diagonal(1.0 * (degrees != level)))
    for level, block in enumerate(blocks[:-1]):
        if (forced := block @ B).magnitude().nnz:
            Y, proved = _solve(equations, block @ H[level] @ block.T, forced)
            Y, verified = block.T @ Y, verified and proved
            B = exact(diagonal(1.0 * (degrees != level))) @ (B - H[level] @ Y)
            Bq = Bq + Y if level else Bq
    return equations._replace(B=B, C=tuple(sensors), D=D, Bq=Bq), verified


def _paired(equations: Equations) -> Equations:
    """Reorder the equations so that each has the same highest derivative as its unknown."""
    rows, columns = equations.degrees(1), equations.degrees(0)
    if np.array_equal(rows, columns) or not np.array_equal(np.sort(rows), np.sort(columns)):
        return equations
    order, odd = np.arange(equations.size), np.flatnonzero(rows != columns)
    order[odd[np.argsort(columns[odd], stable=True)]] = odd[np.argsort(rows[odd], stable=True)]
    return equations.multiplied(selection(equations.size, order))


def _solve(
    equations: Equations, matrix: SparseEnclosure, right: SparseEnclosure
) -> tuple[SparseEnclosure, bool]:
    """Enclose matrix⁻¹ right. Unless the matrix is definite, the result is only approximate."""
    factors = factorize(matrix.centre, pivoting=0.1)
    if factors is None or not np.array_equal(equations.degrees(0), equations.degrees(1)):
        require_solvable(equations)
    assert factors is not None
    Y = factors.solve(right.centre.toarray())
    Y = exact(Y + factors.solve(right.centre.toarray() - matrix.times(Y)))
    try:
        weights = Definite(exact(diagonal(np.sign(matrix.centre.diagonal()))) @ matrix).weights
    except VerificationError:
        return Y, False
    # The error is at most the residual, in the norms of the symmetric part and of its inverse. It
    # is zero in each group of unknowns that the right-hand side does not reach.
    norms = np.sqrt((right - matrix @ Y).magnitude().power(2).T @ weights**2) * SLACK
    labels = scipy.sparse.csgraph.connected_components(matrix.magnitude(), directed=False)[1]
    groups = Sparse((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    reached = groups @ (groups.T @ right.magnitude()) != 0
    return SparseEnclosure(Y.centre, diagonal(weights) @ reached @ diagonal(norms)), True
