"""Bounds, with all rounding, what a cascade leaves of the equations that it approximates.

Write the equations as Eẋ = Ax + Wu, with W = B at first. For a section (α, β) with the state ξ,
and for any X, the response is Xξ plus the response to W₊Θu + δu + Δξ. Here Θ is all-pass, and

    δ = W − EXβ − W₊    and    Δ = AX − EXα + W₊βᵀ.

The next section treats W₊ in the same way. All-pass factors change no norm, so the sizes of δ, Δ
and the last W add up to a bound on the residual at every frequency.
"""

import math
from typing import NamedTuple

import numpy as np

from jdromor._compression.bounds import SLACK, rounding
from jdromor._compression.cascade import Cascade
from jdromor._compression.equations import Equations
from jdromor._compression.memory import spare_threads
from jdromor._compression.proof import Proof
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._threads import Workers

_CHUNK_ENTRIES = 2_000_000


class Verified(NamedTuple):
    c: HostArray  # the output matrix of the cascade
    c_errors: HostArray  # for each output, a bound on the norm of its row's error
    residual: float  # at least the peak of the residual, in the proof's norm
    allowance: float  # the part of `residual` that only allows for rounding


def verify(
    equations: Equations,
    proof: Proof,
    basis: HostArray,
    cascade: Cascade,
    L: list[HostArray],
    negligible: float,
) -> Verified:
    """Check the approximation q ≈ basis L[0] ξ and v ≈ basis L[1] ξ.

    Parts of the residual that add up to `negligible` may be bounded crudely.
    """
    n, weights = equations.size, proof.weights
    inputs = [equations.Bq, equations.B][-equations.degree :]
    W = np.vstack([one.centre.toarray() for one in inputs]).T.copy()
    measured = 0.0
    allowance: float = sum(_norms(np.vstack([one.radius.toarray() for one in inputs]).T, weights))
    gains, slices, unit = cascade.gains(), cascade.slices()[::-1], (len(W) + 8) * EPSILON
    c, c_errors = np.zeros((2, equations.D.centre.shape[0], len(gains)))

    def size_of(rows: HostArray, negligible: float) -> HostArray:
        sizes = proof.loss.inverse_norms(rows[:, -n:].T, negligible)
        if equations.degree == 1:
            return sizes
        K, rho = equations.H[0], rows[:, :n].T.copy()
        energies = np.sum(rho * (K.centre @ rho) + np.abs(rho) * (K.radius @ np.abs(rho)), axis=0)
        hidden = 2 * (n + 2) * EPSILON * _norms(rho.T, weights[:n]) ** 2
        return np.sqrt(sizes**2 + proof.position_factor * np.abs(energies) + hidden)

    def advance(span: slice) -> tuple[HostArray, float]:
        """Take W through these sections. Return their Δ by rows, and their share of rounding."""
        X, part = [basis @ one[:, span] for one in L], cascade.part(span)
        for C, one in zip(equations.C, X, strict=False):
            c[:, span] += C.centre @ one
            c_errors[:, span] += (C.radius + rounding(C.centre) * abs(C.centre)) @ np.abs(one)
        EX, AX, E_errors, errors = _products(equations, X, weights)
        a, sizes, rounded = part.a(), _norms(EX, weights), 0.0
        for states in part.slices()[::-1]:
            beta, alpha, size = part.b[states], a[states, states].T, np.linalg.norm(part.b[states])
            W[:] -= beta.T @ EX[states]
            AX[states] += beta @ W - alpha @ EX[states]
            left = unit * math.hypot(*_norms(W, weights))
            moved = np.sum(E_errors[states] + unit * sizes[states])
            # The terms in α are the largest, so their five roundings are counted one by one.
            errors[states] += np.abs(alpha) @ (E_errors[states] + 2.6 * EPSILON * sizes[states])
            errors[states] += (moved * size + left) * size
            rounded += left + moved * size
        return AX, rounded + float(gains[span] @ errors)

    count = min(max(_CHUNK_ENTRIES // n // 2, 8), 32)
    chunks = [slices[start : start + count] for start in range(0, len(slices), count)]
    spans = [slice(chunk[-1].start, chunk[0].stop) for chunk in chunks]
    with Workers(spare_threads()) as workers:
        for span, (rows, rounded) in zip(spans, workers.one_ahead(advance, spans), strict=True):
            crude = negligible / len(gains) / gains[span].max()
            measured += float(gains[span] @ size_of(rows, crude))
            allowance += rounded
    measured += math.hypot(*size_of(W, negligible))
    total = (measured + allowance) * SLACK
    return Verified(c, np.linalg.norm(c_errors, axis=1) * SLACK, total, allowance)


def _products(equations: Equations, X: list[HostArray], weights: HostArray) -> list[HostArray]:
    """Return EX and AX with a row for each state, and bounds on the errors of those rows."""
    (*stiffness, mass), forces = equations.H, weights[-equations.size :]
    terms = [H.times(one) for H, one in zip(stiffness, X, strict=True)]
    errors = [H.times_error(one, forces) for H, one in zip(stiffness, X, strict=True)]
    A_errors = np.sum(errors + [2 * EPSILON * _norms(one.T, forces) for one in terms], axis=0)
    EX, AX = np.vstack([*X[:-1], mass.times(X[-1])]), np.vstack([*X[1:], -sum(terms)])
    return [EX.T.copy(), AX.T.copy(), mass.times_error(X[-1], forces), A_errors]


def _norms(rows: HostArray, weights: HostArray) -> HostArray:
    return np.sqrt(rows**2 @ weights**2)
