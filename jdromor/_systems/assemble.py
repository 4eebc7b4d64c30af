"""From matrices as other tools hold them to a `StateSpace` or a `SparseSystem`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Literal, TypeAlias, cast, overload

import numpy as np

from jdromor._errors import InputError, notify
from jdromor._limits import check_size
from jdromor._linalg.arrays import HostArray, to_host
from jdromor._systems.origin import Origin
from jdromor._systems.periods import describe_time, sampling_period
from jdromor._systems.second_order import second_order
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.stability import infer_sampling_period
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers

Matrices: TypeAlias = Mapping[str, "Numbers | None"]
"""A, B, C and optionally D and E; or the names in `SECOND_ORDER`, and optionally D."""

SECOND_ORDER = ("mass", "damping", "stiffness", "B", "Cp", "Cv", "Ca", "damping_ratio")

UNKNOWN_PERIOD = -1.0
"""Discrete time with no period given: MATLAB's `Ts = -1`, python-control's `dt=True`."""

_STATE_THE_DOMAIN = "Pass --continuous or --discrete (in Python, dt=0 or dt=period)"
# Up to this size, all the poles of a sparse model are found in about a second.
_FEW_STATES = 1000


@overload
def assemble(
    name: str,
    matrices: Matrices,
    stated_dt: float | None,
    requested_dt: float | None,
    *,
    sparse: Literal[False] = False,
) -> StateSpace: ...
@overload
def assemble(
    name: str,
    matrices: Matrices,
    stated_dt: float | None,
    requested_dt: float | None,
    *,
    sparse: Literal[True],
) -> SparseSystem: ...
@overload
def assemble(
    name: str,
    matrices: Matrices,
    stated_dt: float | None,
    requested_dt: float | None,
    *,
    sparse: bool | None,
) -> StateSpace | SparseSystem: ...
def assemble(
    name: str,
    matrices: Matrices,
    stated_dt: float | None,
    requested_dt: float | None,
    *,
    sparse: bool | None = False,
) -> StateSpace | SparseSystem:
    """Build a system and settle its time domain. `sparse=None` is dense up to the limit."""
    D, model = matrices.get("D"), None
    if "mass" in matrices:
        model = second_order(*(cast("Numbers", matrices.get(key)) for key in SECOND_ORDER))
        matrices = model.descriptor()._asdict()
        if stated_dt is None and requested_dt is None:
            stated_dt = 0.0
        if model.damping_ratio is not None and (stated_dt or requested_dt):
            raise InputError(
                f"{name} is declared discrete, but a damping ratio belongs to a continuous model. "
                "Declare it continuous, and then discretize it."
            )
    A, B, C, E = (cast("Numbers", matrices.get(key)) for key in "ABCE")
    if sparse or (sparse is None and not _is_within_dense_limit(A)):
        large = SparseSystem(A, B, C, D, E=E, dt=0)
        dt = _settle(name, stated_dt, requested_dt, lambda: _infer_for_sparse(name, large))
        return large._replace(dt=dt, _structure=model)
    for key, matrix in matrices.items():
        check_size(key, getattr(matrix, "shape", ()))
    if model is None:
        system = StateSpace.from_descriptor(E, A, B, C, D, dt=0)
    else:
        system = StateSpace._from_structure(model, D, dt=0)
    return in_time_domain(name, system._source(), stated_dt, requested_dt)


def in_time_domain(
    name: str, origin: Origin, stated_dt: float | None, requested_dt: float | None
) -> StateSpace:
    """Settle the time domain of converted matrices, and return them as a system."""
    return StateSpace._of(origin, settle_period(name, origin.matrices[0], stated_dt, requested_dt))


def _is_within_dense_limit(matrix: Numbers) -> bool:
    try:
        check_size("A", getattr(matrix, "shape", ()))
    except InputError:
        return False
    return True


def leaves_open(stated: float | None, dt: float) -> bool:
    """Whether a source gives no period, and says nothing against `dt`."""
    return stated is None or (stated == UNKNOWN_PERIOD and dt > 0)


def same_period(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=2e-7)  # one may have passed through float32


def settle_period(name: str, A: HostArray, stated: float | None, requested: float | None) -> float:
    """Reconcile what the source says about time with what the caller says."""
    return _settle(name, stated, requested, lambda: _infer(name, A))


def _settle(
    name: str, stated: float | None, requested: float | None, infer: Callable[[], float]
) -> float:
    if requested is True:  # discrete, at whichever period the source states
        if stated == 0:
            raise InputError(f"{name} says that it is continuous; do not declare it discrete.")
        return stated if stated is not None and stated > 0 else 1.0
    if requested is not None:
        requested = sampling_period(requested)
        if not (leaves_open(stated, requested) or same_period(stated or 0.0, requested)):
            says = "discrete" if stated == UNKNOWN_PERIOD else describe_time(stated or 0.0)
            raise InputError(
                f"{name} says that it is {says}, but you asked for {describe_time(requested)}. "
                "Drop your option, or correct its Ts or dt. To sample a system, discretize it."
            )
        return requested
    if stated == UNKNOWN_PERIOD:
        return 1.0
    return infer() if stated is None else sampling_period(stated)


def _infer(name: str, A: HostArray) -> float:
    return _taken_as(name, infer_sampling_period(name, A, _STATE_THE_DOMAIN), "is")


def _infer_for_sparse(name: str, system: SparseSystem) -> float:
    """Rule out one time domain without a factorisation, or ask."""
    A, E = system.A, system.E
    if system.order <= _FEW_STATES and _is_within_dense_limit(A):
        dense = StateSpace.from_descriptor(E, A, system.B, system.C, dt=0)
        return _infer(name, to_host(dense.A))
    masses = E.diagonal()
    if np.all(masses > 0):
        rates = A.diagonal() / masses
        # With a diagonal E their mean is that of the poles. In a symmetric model whose E is
        # positive definite, each lies between two poles.
        diagonal = E.count_nonzero() == system.order
        symmetric = all(abs(one - one.T).max() <= 1e-12 * abs(one).max() for one in (A, E))
        if (diagonal and rates.mean() <= -1) or (
            symmetric and rates.min() <= -1 and rates.max() < 0
        ):
            return _taken_as(name, 0.0, "can be")
        if diagonal and rates.mean() > 0 and np.abs(rates).max() < 1:
            return _taken_as(name, 1.0, "can be")
    raise InputError(
        f"{name} does not state its time domain, and is too large for its poles to tell. "
        f"{_STATE_THE_DOMAIN}."
    )


def _taken_as(name: str, dt: float, verb: str) -> float:
    taken = "discrete, with dt=1" if dt else "continuous"
    notify(
        f"{name} does not state its time domain; taken as {taken}, where alone it {verb} stable."
    )
    return dt
