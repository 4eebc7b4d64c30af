"""How many entries a sparse factorisation will have, found without doing it."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from jdromor._systems.sparse_input import Sparse


def factor_entries(pattern: Sparse) -> int:
    """Count the entries below the diagonal of L, for a symmetric pattern with a full diagonal.

    Row i of L is the part of the elimination tree that joins i to its earlier neighbours. Taken in
    depth-first order, each neighbour adds the path up to where it meets the one before.
    """
    rows, columns = scipy.sparse.tril(pattern, format="coo").coords
    # A spanning forest of the earliest edges has the same elimination tree, and far fewer edges.
    edges = scipy.sparse.csr_array((rows + 1.0, (rows, columns)), pattern.shape)
    visit, depths = _depth_first(_elimination_tree(minimum_spanning_tree(edges)))
    visits = visit[columns]
    order = np.lexsort((visits, rows))
    rows, visits = rows[order], visits[order]
    same = rows[1:] == rows[:-1]
    start, stop = visits[:-1][same] + 1, visits[1:][same]
    return int(np.sum(depths[stop] - _range_minima(depths, start, stop) + 1))


def _elimination_tree(lower: scipy.sparse.csr_array) -> list[int]:
    """Return each node's parent. Roots hang from one more node, n."""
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
    """Return when each node is visited, and the depth at each visit."""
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
    """Return the minima of values[start : stop + 1], from windows that double in length."""
    minima, levels = np.empty_like(start), np.frexp(stop - start + 1)[1] - 1
    for level in range(levels.max(initial=-1) + 1):
        chosen, length = levels == level, 2**level
        minima[chosen] = np.minimum(values[start[chosen]], values[stop[chosen] - length + 1])
        values = np.minimum(values[:-length], values[length:])
    return minima
