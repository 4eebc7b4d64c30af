"""The subspace V that makes the LMI convex, and the LMI's data for it."""

from typing import NamedTuple

import numpy as np

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg import doubling
from jdromor._linalg.arrays import HostArray, psd_factor, symmetric_part, to_host
from jdromor._linalg.normal_form import Triple, orthonormal_columns
from jdromor._types import Numbers

_NAMES = ("balanced", "leading", "observer")
_CONDITION_LIMIT = 1e12


class Subspace(NamedTuple):
    """The LMI's data for a subspace V.

    [v, a, b] is the triangular factor of L[V, AV, B], where LᵀL is the observability Gramian. V is
    scaled so that v = [I; 0]. sdp.py states the LMI, and its F(Z).
    """

    a: HostArray
    b: HostArray
    C: HostArray  # CV
    guess: HostArray  # a good Z₁
    excess: HostArray  # F(guess)


def excess_at(a: HostArray, source: HostArray, Z: HostArray) -> HostArray:
    """Return source + aZaᵀ − vZvᵀ, which is F(Z) if source = bQbᵀ."""
    excess = source + a @ Z @ a.T
    excess[: len(Z), : len(Z)] -= Z
    return symmetric_part(excess)


def _triangular_form(LV: HostArray, LAV: HostArray, LB: HostArray) -> tuple[HostArray, ...]:
    """Return an orthonormal basis of [LV, LAV, LB], and the a and b of `Subspace` in it."""
    frame = orthonormal_columns(np.hstack([LV, LAV, LB]))
    return frame, frame.T @ LAV, frame.T @ LB


def subspace_for(
    full: FullOrderModel, basis: str | Numbers, order: int, envelope: HostArray
) -> Subspace:
    """Return the LMI's data for a `basis` of `dromor`, at the covariance Q = `envelope`."""
    if isinstance(basis, str):
        if basis not in _NAMES:
            raise InputError(
                f"basis is {basis!r}; use {', '.join(map(repr, _NAMES))} or a states × order array."
            )
        if basis == "balanced":
            return _balanced(full, order, envelope)
        leading = np.eye(len(full.matrices.A), order)
        V = leading if basis == "leading" else _observer_coordinates(full.matrices)[:, :order]
    else:
        V = to_host(_checks.real_array("basis", basis))
    return _given(full, V, order, envelope)


def _balanced(full: FullOrderModel, order: int, envelope: HostArray) -> Subspace:
    A, B, C = full.core
    directions, values = full.directions(envelope)
    V, tail = directions[:, :order], directions[:, order:] * values[order:]
    frame, a, b = _triangular_form(V, A @ V, B)
    # F(Σ₁²) = Δ − AΔAᵀ for the discarded part Δ of the Gramian. This form does not cancel.
    now, later = frame.T @ tail, frame.T @ A @ tail
    return Subspace(a, b, C @ V, np.diag(values[:order] ** 2), now @ now.T - later @ later.T)


def _given(full: FullOrderModel, V: HostArray, order: int, envelope: HostArray) -> Subspace:
    A, B, C = full.enclosed.rounded()
    if V.shape != (len(A), order):
        raise InputError(
            f"basis has shape {V.shape}; it must be (states, order) = {len(A), order}."
        )
    L, V = full.form.factor, full.enclosed.transform @ V
    V = V / np.maximum(np.linalg.norm(V, axis=0), np.finfo(float).tiny)
    _, values, right = np.linalg.svd(L @ V, full_matrices=False)
    rank = int(np.sum(values > np.linalg.norm(L) / _CONDITION_LIMIT))
    if rank < order:
        raise InputError(
            f"the basis spans only {rank} observable directions, fewer than the order, {order}. "
            "Give independent columns that the output can see, or use basis='balanced'."
        )
    V = V @ (right.T / values)
    _, a, b = _triangular_form(L @ V, L @ (A @ V), L @ B)
    source = b @ envelope @ b.T
    guess = doubling.lyapunov(a[:order], source[:order, :order])
    return Subspace(a, b, C @ V, guess, excess_at(a, source, guess))


def next_subspace(full: FullOrderModel, model: Triple, envelope: HostArray) -> Subspace:
    """Return Algorithm 1's next subspace: where the system's state lies, given the model's."""
    A, B, C = full.core
    cross = doubling.sylvester(A, model.A, B @ envelope @ model.B.T)
    root = doubling.gramian_factor(model.A.T, (model.B @ psd_factor(envelope)).T)
    explained = np.linalg.lstsq(root.T, cross.T, rcond=None)[0].T
    V, values, _ = np.linalg.svd(explained, full_matrices=False)
    _, a, b = _triangular_form(V, A @ V, B)
    guess = np.diag(values**2)
    return Subspace(a, b, C @ V, guess, excess_at(a, b @ envelope @ b.T, guess))


def _observer_coordinates(system: Triple) -> HostArray:
    """Return the axes of the observer canonical form (Luenberger's, for several outputs)."""
    n = len(system.A)
    rows: list[HostArray] = []
    chains: dict[int, list[int]] = {output: [] for output in range(len(system.C))}
    span = np.zeros((0, n))
    waiting = list(enumerate(system.C))
    while waiting and len(rows) < n:
        output, row = waiting.pop(0)
        row = row / (np.linalg.norm(row) or 1.0)
        new = row - (row @ span.T) @ span
        new -= (new @ span.T) @ span
        if np.linalg.norm(new) > 1 / _CONDITION_LIMIT:
            chains[output].append(len(rows))
            rows.append(row)
            span = np.vstack([span, new / np.linalg.norm(new)])
            waiting.append((output, row @ system.A))
    if len(rows) < n or np.linalg.cond(rows) > _CONDITION_LIMIT:
        raise InputError(
            "the observer canonical form of this system is numerically singular: its "
            f"observability matrix has a condition number over {_CONDITION_LIMIT:g}. That is usual "
            "beyond a dozen states; use basis='balanced'."
        )
    # In that form A shifts each axis of a chain to the one before it.
    inverse = np.linalg.inv(rows)
    axes = np.zeros((n, n))
    for chain in filter(None, chains.values()):
        axis = inverse[:, chain[-1]]
        for position in reversed(chain):
            axes[:, position], axis = axis, system.A @ axis
    return axes
