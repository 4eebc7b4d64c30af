"""From matrices as other tools hold them to a `StateSpace`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from jdromor import _checks
from jdromor._errors import InputError, notify
from jdromor._limits import check_size
from jdromor._linalg.arrays import EPSILON, HostArray, to_host
from jdromor._systems.stability import infer_sampling_period
from jdromor._systems.state_space import StateSpace, describe_time, sampling_period
from jdromor._types import Numbers

Matrices: TypeAlias = Mapping[str, "Numbers | None"]

UNKNOWN_PERIOD = -1.0
"""Discrete time with no period given: MATLAB's `Ts = -1`, python-control's `dt=True`."""


def assemble(
    name: str, matrices: Matrices, stated_dt: float | None, requested_dt: float | None
) -> StateSpace:
    """Build a system from A, B, C and optionally D and E, and settle its time domain."""
    for key, matrix in matrices.items():
        check_size(key, getattr(matrix, "shape", ()))
    A, B, C = (_checks.real_array(key, matrices.get(key)) for key in "ABC")
    system = StateSpace(A, B, C, matrices.get("D"), dt=0)
    A, B = to_host(system.A), to_host(system.B)
    if (E := matrices.get("E")) is not None:
        A, B = absorb_descriptor(E, A, B)
    return StateSpace(A, B, system.C, system.D, dt=settle_period(name, A, stated_dt, requested_dt))


def absorb_descriptor(given: Numbers, A: HostArray, B: HostArray) -> tuple[HostArray, HostArray]:
    """E⁻¹A and E⁻¹B."""
    E = np.atleast_2d(_checks.real_array("E", given))
    if E.shape != A.shape:
        raise InputError(f"E has shape {E.shape}; it must have the shape of A, {A.shape}.")
    # Rank is judged after scaling, because masses and capacitances span many decades.
    rows = np.abs(E).max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = np.abs(E / rows).max(axis=0)
    columns[columns == 0] = 1
    values = np.linalg.svd(E / rows / columns, compute_uv=False)
    rank = int(np.sum(values > len(E) * EPSILON * values[0]))
    if rank < len(E):
        raise InputError(
            f"E is singular (numerical rank {rank} of {len(E)}), so this is a descriptor system "
            "with algebraic equations. Eliminate them first, for example with MATLAB's dss2ss."
        )
    return np.linalg.solve(E / rows, A / rows), np.linalg.solve(E / rows, B / rows)


def leaves_open(stated: float | None, dt: float) -> bool:
    """Whether a source gives no period, and says nothing against `dt`."""
    return stated is None or (stated == UNKNOWN_PERIOD and dt > 0)


def same_period(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=2e-7)  # one may have passed through float32


def settle_period(name: str, A: HostArray, stated: float | None, requested: float | None) -> float:
    """Reconcile what the source says about time with what the caller says."""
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
    if stated is not None:
        return sampling_period(stated)
    dt = infer_sampling_period(
        name, A, "Pass --continuous or --discrete (in Python, dt=0 or dt=period)"
    )
    taken = "discrete, with dt=1" if dt else "continuous"
    notify(f"{name} does not state its time domain; taken as {taken}, where alone it is stable.")
    return dt
