"""Eliminates the unknowns that a support or a source prescribes."""

import numpy as np

from jdromor._compression.equations import Equations, selection
from jdromor._compression.factorization import diagonal
from jdromor._compression.sparse_enclosure import SparseEnclosure
from jdromor._linalg.arrays import EPSILON
from jdromor._systems.sparse_input import Sparse


def without_supports(equations: Equations) -> Equations:
    """Return a system with the same response, without its supports and their multipliers."""
    if equations.Bq.centre.nnz:
        return equations
    equations = _without_identity_rows(equations)
    return _without_multipliers(equations)


def _without_identity_rows(equations: Equations) -> Equations:
    """An unknown stays at zero if its equation holds no other and no input, and cannot grow."""
    for axis in (1, 0):  # in the transposed case, it is the output that never sees the unknown
        links: Sparse = sum(one.magnitude() for one in equations.H)
        ports: Sparse = equations.B.magnitude() if axis else sum(C.magnitude() for C in equations.C)
        signs = np.sign([one.centre.diagonal() for one in equations.H])
        alone = ((links != 0).sum(axis=axis) == 1) & (ports.sum(axis=axis) == 0)
        alone &= (signs[0] != 0) & np.all(signs * signs[0] >= 0, axis=0)
        if alone.any() and not alone.all():
            equations = equations.restricted(np.flatnonzero(~alone))
    return equations


def _without_multipliers(equations: Equations) -> Equations:
    """Eliminate each Lagrange multiplier that holds one unknown, as a voltage source does too.

    Its equation makes that unknown a multiple of the input, and the unknown's own equation is
    then needed only to find the multiplier. One that would differentiate an input is left.
    Rayleigh damping puts a factor 1 + βs on both couplings, which changes nothing unless an input
    moves the unknown or an output reads the multiplier.
    """
    stiffness, n = equations.H[0], equations.size
    links = Sparse(sum(one.magnitude() for one in equations.H)).tocsr()
    single = (np.diff(links.indptr) == 1) & ((links != 0).sum(axis=0) == 1)
    single &= links.diagonal() == 0
    multipliers = np.flatnonzero(single)
    held = links.indices[links.indptr[multipliers]]
    kept = np.setdiff1d(np.arange(n), [*multipliers, *held])
    if not (len(held) and len(kept) == n - 2 * len(held) > 0):
        return equations
    rows, columns, rest = (selection(n, one) for one in (multipliers, held, kept))
    forward, back = (_inverse(rows @ one @ columns.T) for one in (stiffness, stiffness.T))
    couplings = np.append(multipliers, held), np.append(held, multipliers)
    signs = np.sign([one.centre[couplings] for one in equations.H])
    if forward is None or back is None or np.any(signs * signs[0] < 0):  # that factor would grow
        return equations
    moved = columns.T @ forward @ rows @ equations.B  # the held unknowns, for each input
    read = equations.C[0] @ rows.T @ back @ columns  # the outputs, by the held unknowns' equations
    rates = [one @ rows.T for one in equations.C[1:]] + [one @ moved for one in equations.C[1:]]
    for one in equations.H[1:]:
        rates += [left @ one @ moved for left in (rest, rows, read)] + [read @ one @ rows.T]
    if any(one.magnitude().nnz for one in rates):
        return equations
    B = equations.B - stiffness @ moved
    C = tuple(one - read @ H for one, H in zip(equations.C, equations.H, strict=True))
    D = equations.D + equations.C[0] @ moved + read @ B
    return equations._replace(B=B, C=C, D=D).restricted(kept)


def _inverse(couplings: SparseEnclosure) -> SparseEnclosure | None:
    """Invert an exact diagonal matrix. Return None if it is not one."""
    entries = couplings.centre.diagonal()
    if couplings.radius.nnz or not entries.all():
        return None
    inexact = np.abs(np.frexp(entries)[0]) != 0.5
    return SparseEnclosure(diagonal(1 / entries), diagonal(EPSILON * inexact / abs(entries)))
