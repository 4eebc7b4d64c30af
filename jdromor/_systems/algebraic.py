"""Eliminates the algebraic unknowns of a large sparse system, in verified arithmetic.

A power grid has thousands of unknowns, but only hundreds of them have a derivative. The dense
elimination in descriptor.py takes any index, but works on matrices of the full size.
"""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from jdromor._limits import max_states
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.enclosure import ROUND_UP, Enclosure, VerificationError, is_settled
from jdromor._systems.descriptor import without_descriptor
from jdromor._systems.origin import ExactSystem, Origin
from jdromor._systems.second_order import Descriptor
from jdromor._systems.sparse_input import Sparse

_ROWS = 128  # of a sparse matrix or of its inverse, that are held densely at once
_MAX_REFINEMENTS = 6


def states_left(E: Sparse, A: Sparse) -> int:
    """Return the number of unknowns with a derivative, or of all if they cannot be eliminated."""
    (rows, columns), limit = _dynamic(E), max_states()
    states, algebraic = int(rows.sum()), int((~rows).sum())
    # The proof takes one solve for each algebraic unknown.
    if states == columns.sum() > 0 and 0 < algebraic * max(states, limit // 10) <= limit**2:
        pattern = scipy.sparse.csr_array(A[~rows][:, ~columns] != 0)
        if scipy.sparse.csgraph.structural_rank(pattern) == algebraic:
            return states
    return E.shape[0]


def without_algebraic_unknowns(form: Descriptor, D: HostArray) -> Origin:
    """Return a dense A, B, C and D. Raises `VerificationError` if the index may be above 1."""
    whole = scipy.sparse.block_array([[form.A, form.B], [form.C, Sparse(D)]], format="csr")
    rows, columns = _dynamic(form.E)
    E, k = form.E[rows][:, columns].toarray(), int(rows.sum())
    rows, columns = np.r_[rows, [True] * len(D)], np.r_[columns, [True] * D.shape[1]]
    kept, solved = whole[rows], whole[~rows]
    follow = _solve(solved[:, ~columns], solved[:, columns])
    left = Enclosure.exact(kept[:, columns].toarray()) - _times(kept[:, ~columns], follow)
    left = left.snapped()
    exact = ExactSystem(left[:k, :k], left[:k, k:], left[k:, :k], left[k:, k:])
    return without_descriptor(E, Origin.of(exact))


def _dynamic(E: Sparse) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the equations and of the unknowns that have a derivative."""
    return abs(E).sum(axis=1) > 0, abs(E).sum(axis=0) > 0


def _times(matrix: Sparse, X: Enclosure) -> Enclosure:
    pieces = [matrix[start : start + _ROWS] for start in range(0, matrix.shape[0], _ROWS)]
    used = [np.unique(one.indices) for one in pieces]
    return Enclosure.block(
        [[Enclosure.exact(one[:, j].toarray()) @ X[j]] for one, j in zip(pieces, used, strict=True)]
    )


def _solve(matrix: Sparse, right: Sparse) -> Enclosure:
    """Enclose matrix⁻¹ right, by iterative refinement."""
    sizes = abs(matrix).max(axis=1).toarray().ravel()
    units = scipy.sparse.diags_array(np.ldexp(1.0, -np.frexp(sizes)[1]), format="csr")
    matrix, target = units @ matrix, Enclosure.exact((units @ right).toarray())
    try:
        factors = scipy.sparse.linalg.splu(Sparse(matrix))
    except RuntimeError as error:
        raise VerificationError("the algebraic equations are singular") from error
    gains = _row_sums_of_inverse(matrix, factors)
    X, residual = Enclosure.exact(np.zeros(target.shape)), target
    for _ in range(_MAX_REFINEMENTS):
        X = (X + Enclosure.exact(factors.solve(residual.high))).centre()
        if is_settled(residual := target - _times(matrix, X)):
            break
    return X + Enclosure.within(np.outer(gains, residual.magnitude().max(axis=0)) * ROUND_UP)


def _row_sums_of_inverse(matrix: Sparse, factors: scipy.sparse.linalg.SuperLU) -> HostArray:
    """Bound the sum of each row of |matrix⁻¹|, from an approximate inverse R and |I − R matrix|."""
    n, parts = matrix.shape[0], []
    rounding = (np.bincount(matrix.indices).max() + 2) * EPSILON * abs(matrix).sum(axis=1)
    for start in range(0, n, _ROWS):
        unit = np.eye(n, min(_ROWS, n - start), -start)
        R = factors.solve(unit, trans="T")
        defects = np.abs(unit - matrix.T @ R).sum(axis=0) + rounding @ np.abs(R)
        parts.append(np.stack([np.abs(R).sum(axis=0), defects]) * ROUND_UP)
    sums, defects = np.hstack(parts)
    if not defects.max() <= 0.5:
        raise VerificationError("the algebraic equations are numerically singular")
    return sums + 2 * defects * sums.max()
