"""Guesses at a Lyapunov function xᵀTᵀEx. None is trusted: `proof.py` checks each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from jdromor._compression.bounds import power_of_two
from jdromor._compression.companion import Companion
from jdromor._compression.factorization import (
    diagonal,
    factorize,
    is_diagonal,
    slowest_direction,
)
from jdromor._compression.pencil import Pencil, asymmetry
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._systems.sparse_input import Sparse

_MAX_LOG_WEIGHT = 100
# A product of two sparse matrices is tried only if it has at most this many entries a state.
_MAX_PRODUCT_ENTRIES = 400


class Multiplier(NamedTuple):
    left: Sparse  # Tᵀ, which multiplies the equations
    skew: Sparse  # at least the size of the skew part of the exact TᵀE, entry by entry


def multipliers(pencil: Pencil) -> Iterator[Multiplier]:
    """The likeliest first. Each is worked out only if the ones before it have failed."""
    if pencil.companion is not None:
        yield from _mechanical(pencil.companion)
        return
    E, A = pencil.E, pencil.A
    for rows in _row_weights(E, A):
        yield Multiplier(diagonal(rows), pencil.asymmetry(rows))
    if not is_diagonal(E):
        yield from _norms(pencil)
    elif not pencil.discrete and (weights := _dominance_weights(A, A)) is not None:
        rows = weights * np.sign(E.diagonal())
        yield Multiplier(diagonal(rows), pencil.asymmetry(rows))


def _row_weights(mass: Sparse, stiffness: Sparse) -> Iterator[HostArray]:
    """Undoes a change of sign of some equations, and then a scaling of them."""
    signs = np.where(mass.diagonal() < 0, -1.0, 1.0)
    yield signs
    weights = _symmetrising_weights(stiffness if is_diagonal(mass) else mass)
    if weights is not None:
        yield signs * weights


def _symmetrising_weights(matrix: Sparse) -> HostArray | None:
    """t with tᵢ|aᵢⱼ| = tⱼ|aⱼᵢ| along a spanning forest. None if there is nothing to undo."""
    sizes = abs(matrix).tocsr()
    mutual = sizes.minimum(sizes.T)
    n = matrix.shape[0]
    _, labels = scipy.sparse.csgraph.connected_components(mutual, directed=False)
    roots = np.unique(labels, return_index=True)[1]
    parents = scipy.sparse.csgraph.dijkstra(
        mutual, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )[1]
    children = np.flatnonzero(parents >= 0)
    if not len(children):
        return None
    logs, parents = np.zeros(n), np.where(parents >= 0, parents, np.arange(n))
    logs[children] = np.log(sizes[parents[children], children] / sizes[children, parents[children]])
    for _ in range(n.bit_length()):  # sums along each path to its root, by pointer jumping
        logs, parents = logs + logs[parents], parents[parents]
    return np.exp(logs) if 1e-9 < np.abs(logs).max() < _MAX_LOG_WEIGHT else None


def _dominance_weights(lead: Sparse, rest: Sparse) -> HostArray | None:
    """Weights under which the diagonal of `lead` dominates, if it can: the M-matrix argument."""
    coupling = abs(rest - diagonal(rest.diagonal())) if rest is lead else abs(rest)
    own = np.abs(lead.diagonal())
    if (factors := factorize(diagonal(own) - coupling)) is None:
        return None
    right, left = factors.solve(own), factors.solve(np.ones_like(own), "T")
    return left / right if np.all(right > 0) and np.all(left > 0) else None


def _norms(pencil: Pencil) -> Iterator[Multiplier]:
    """Weighted norms of Ex, which suit a contraction and a nonsymmetric E."""
    E, given = pencil.E, pencil.given
    lengths = ((E != 0) + (pencil.A != 0)).sum(axis=1)
    if lengths @ lengths > _MAX_PRODUCT_ENTRIES * len(lengths) + 1e6:
        return

    def multiplier(weights: HostArray) -> Multiplier:
        left = E.T @ diagonal(weights)
        exact = np.all(weights == 1) and not pencil.discrete
        return Multiplier(left, abs(left) @ abs(E) * (0 if exact else 2 * EPSILON))

    yield multiplier(np.ones(E.shape[0]))
    if pencil.discrete and is_diagonal(given.E):
        for weights in (_dominance_weights(given.E, given.A), _symmetrising_weights(given.A)):
            if weights is not None:
                yield multiplier(weights / np.abs(given.E.diagonal()))


def _mechanical(model: Companion) -> Iterator[Multiplier]:
    """The energy plus 2α qᵀMq̇ + α qᵀDq, which falls strictly if D ≻ αM and K ≻ 0."""
    for rows in _row_weights(model.M, model.K):
        M, D, K = (diagonal(rows) @ one for one in (model.M, model.D, model.K))
        factors = factorize(D + D.T)
        if factors is None or not M.diagonal().all():
            continue
        x = slowest_direction(factors, M)
        cross = power_of_two(0.6 * abs(x @ (D @ x) / (x @ (M @ x))) / np.abs(model.speed))
        cross = diagonal(cross * np.sign(model.speed))
        corner = (K.T + cross @ D) @ diagonal(0.5 / model.speed)
        left = scipy.sparse.block_array(
            [[corner + corner.T, cross @ diagonal(rows)], [M.T @ cross, diagonal(rows)]],
            format="csc",
        )
        # The two off-diagonal blocks of TᵀE mirror each other, unless scaling M was rounded.
        exact = np.all(np.abs(rows) == 1) or np.all(abs(model.M).data == 1)
        mirror = abs(cross @ M) * (0 if exact else EPSILON)
        skew = [[None, mirror], [mirror.T, asymmetry(model.M, rows)]]
        yield Multiplier(left, scipy.sparse.block_array(skew, format="csc"))
