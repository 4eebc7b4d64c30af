"""How many entries a sparse factorisation will have, found without doing it."""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from jdromor._compression.factorization import diagonal
from jdromor._systems.sparse_input import Sparse


def envelope_entries(pattern: Sparse) -> int:
    """Below the diagonal of a banded factor. Quick, and minimum degree seldom does worse."""
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)
    place = np.argsort(order)
    first = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    return int(np.sum(place - first))


def factor_entries(pattern: Sparse) -> int:
    """Below the diagonal of L, in SuperLU's order, for a symmetric pattern with a full diagonal.

    Row i of L is the part of the elimination tree that joins i to its earlier neighbours. Taken in
    depth-first order, each neighbour adds the path up to where it meets the one before.
    """
    place, entries = _minimum_degree_places(pattern), pattern.tocoo()
    rows, columns = place[entries.row], place[entries.col]
    rows, columns = rows[columns <= rows], columns[columns <= rows]
    lower = scipy.sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), pattern.shape)
    visit, depths = _depth_first(_elimination_tree(lower))
    visits = visit[columns]
    order = np.lexsort((visits, rows))
    rows, visits = rows[order], visits[order]
    same = rows[1:] == rows[:-1]
    start, stop = visits[:-1][same] + 1, visits[1:][same]
    return int(np.sum(depths[stop] - _range_minima(depths, start, stop) + 1))


def _minimum_degree_places(pattern: Sparse) -> np.ndarray:
    """SciPy offers the ordering only with a factorisation, so one is made that drops everything."""
    dominant = pattern.astype(float) + diagonal(np.full(pattern.shape[0], 1e9))
    return scipy.sparse.linalg.spilu(
        dominant,
        drop_tol=0.5,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    ).perm_c.copy()


def _elimination_tree(lower: scipy.sparse.csr_array) -> list[int]:
    """Each node's parent. Roots hang from one more node, n."""
    n = lower.shape[0]
    parents, shortcuts = [n] * n, [n] * n
    for row, node in zip(*(one.tolist() for one in lower.tocoo().coords), strict=True):
        while node < row:
            following, shortcuts[node] = shortcuts[node], row
            if following == n:
                parents[node] = row
            node = following
    return parents


def _depth_first(parents: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """When each node is visited, and the depth at each visit."""
    n = len(parents)
    sizes = [1] * (n + 1)
    for node, parent in enumerate(parents):
        sizes[parent] += sizes[node]
    visit, free, depth = [0] * n, [0] * (n + 1), [0] * (n + 1)
    for node in reversed(range(n)):
        parent = parents[node]
        visit[node], free[node], depth[node] = free[parent], free[parent] + 1, depth[parent] + 1
        free[parent] += sizes[node]
    return np.array(visit), np.array(depth[:n])[np.argsort(visit)]


def _range_minima(values: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Of values[start] to values[stop], both included, from windows that double in length."""
    minima, levels = np.empty_like(start), np.frexp(stop - start + 1)[1] - 1
    for level in range(levels.max(initial=-1) + 1):
        chosen, length = levels == level, 2**level
        minima[chosen] = np.minimum(values[start[chosen]], values[stop[chosen] - length + 1])
        values = np.minimum(values[:-length], values[length:])
    return minima
