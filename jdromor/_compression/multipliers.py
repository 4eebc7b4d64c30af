"""Guesses at a matrix T that makes the equations dissipative. `proof.py` checks each one."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from jdromor._compression.equations import Equations, exact
from jdromor._compression.factorization import diagonal, dissection_order, factorize, is_diagonal
from jdromor._linalg.arrays import HostArray
from jdromor._systems.sparse_input import Sparse, is_symmetric

_MAX_LOG_WEIGHT = 100
# A product of two sparse matrices is tried only if it has at most this many entries a state.
_MAX_PRODUCT_ENTRIES = 400


def with_positive_diagonal(equations: Equations) -> Equations:
    """Undo a change of sign of some equations."""
    signs = np.ones(equations.size)
    for one in equations.H:
        signs = np.where(one.centre.diagonal() != 0, np.sign(one.centre.diagonal()), signs)
    return equations.multiplied(exact(diagonal(signs)))


def multiplied_forms(equations: Equations, discrete: bool) -> Iterator[Equations]:
    """Yield the likeliest form first. Each is worked out only if those before it have failed."""
    yield equations
    stiffness, mass = equations.H[0].centre, equations.H[-1].centre

    def weighted(weights: HostArray) -> Equations:
        return equations.multiplied(exact(diagonal(weights))).equilibrated()

    first_order = equations.degree == 1
    if (weights := _symmetrising_weights(stiffness if is_diagonal(mass) else mass)) is not None:
        # Convection gives weights of many decades, which loosen every bound. A root may suffice.
        for power in (1 / 8, 1 / 3) if weights.max() > 1e8 * weights.min() else ():
            yield weighted(weights**power)
        yield weighted(weights)
    if first_order and is_diagonal(mass):
        if (weights := _dominance_weights(stiffness, stiffness)) is not None:
            yield weighted(weights)
    elif first_order and (discrete or not is_symmetric(mass)):
        yield from _norm_forms(equations, discrete)
        yield from (one.transposed() for one in _norm_forms(equations.transposed(), discrete))


def _norm_forms(equations: Equations, discrete: bool) -> Iterator[Equations]:
    """Take a weighted norm of Ex as the energy, which suits a contraction and a nonsymmetric E."""
    lengths, (stiffness, mass) = equations.pattern().sum(axis=1), equations.H
    if lengths @ lengths > _MAX_PRODUCT_ENTRIES * len(lengths) + 1e6 or 0 in equations.degrees(1):
        return
    choices: list[HostArray] = [(equations.scale / equations.scale.max()) ** 2]
    E, A = mass.centre + stiffness.centre, mass.centre - stiffness.centre  # twice the discrete ones
    if discrete and is_diagonal(E) and E.diagonal().all():
        found = _dominance_weights(E, A), _symmetrising_weights(A)
        choices += [one / np.abs(E.diagonal()) for one in found if one is not None]
    for weights in choices:
        form = equations.multiplied(exact(diagonal(weights))).multiplied(mass.T)
        form = form.equilibrated().restricted(dissection_order(form.pattern()))
        yield form._replace(symmetric=True)


def _symmetrising_weights(matrix: Sparse) -> HostArray | None:
    """Find t with tᵢ|aᵢⱼ| = tⱼ|aⱼᵢ| along a spanning forest, or None if t would be constant."""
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
    """Find weights under which the diagonal of `lead` dominates, as an M-matrix has them."""
    coupling = abs(rest - diagonal(rest.diagonal())) if rest is lead else abs(rest)
    own = np.abs(lead.diagonal())
    if (factors := factorize(diagonal(own) - coupling)) is None:
        return None
    right, left = factors.solve(own), factors.solve(np.ones_like(own), "T")
    return left / right if np.all(right > 0) and np.all(left > 0) else None
