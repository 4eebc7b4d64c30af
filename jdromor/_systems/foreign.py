"""Systems from python-control, scipy.signal and pyMOR. None of them is imported unless used."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, TypeAlias, cast, runtime_checkable

import numpy as np

from jdromor._errors import InputError
from jdromor._linalg.arrays import to_host
from jdromor._systems import transfer
from jdromor._systems.assemble import (
    SECOND_ORDER,
    UNKNOWN_PERIOD,
    Matrices,
    assemble,
    in_time_domain,
    leaves_open,
    settle_period,
)
from jdromor._systems.origin import Origin
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace, revalidated
from jdromor._types import Numbers


@runtime_checkable
class ForeignStateSpace(Protocol):
    """A `StateSpace` of python-control or `scipy.signal`."""

    @property
    def A(self) -> Numbers: ...
    @property
    def dt(self) -> float | None: ...


@runtime_checkable
class TransferFunction(Protocol):
    """A `TransferFunction` of python-control or `scipy.signal`."""

    @property
    def num(self) -> Sequence[Sequence[Numbers]] | np.ndarray: ...
    @property
    def den(self) -> Sequence[Sequence[Numbers]] | np.ndarray: ...
    @property
    def dt(self) -> float | None: ...


@runtime_checkable
class ZerosPolesGain(Protocol):
    """A `scipy.signal.ZerosPolesGain`."""

    @property
    def zeros(self) -> np.ndarray: ...
    @property
    def poles(self) -> np.ndarray: ...
    @property
    def gain(self) -> float: ...
    @property
    def dt(self) -> float | None: ...


@runtime_checkable
class PymorModel(Protocol):
    """An `LTIModel` or a `SecondOrderModel`."""

    @property
    def order(self) -> int: ...
    @property
    def parametric(self) -> bool: ...
    @property
    def sampling_time(self) -> float: ...


SystemLike: TypeAlias = (
    StateSpace | SparseSystem | ForeignStateSpace | TransferFunction | ZerosPolesGain | PymorModel
)
"""A linear system, ours or another library's."""

_Contents: TypeAlias = tuple[Matrices | Origin, float | None]
"""The matrices, or a transfer function's realisation, and what the object says of its period."""


def as_system(system: SystemLike) -> StateSpace | SparseSystem:
    """Like `as_state_space`, but keeps a `SparseSystem`, and makes one of a huge pyMOR model."""
    if isinstance(system, (StateSpace, SparseSystem)):
        return revalidated(system, finite=True) if isinstance(system, StateSpace) else system
    matrices, stated = _contents(system)
    if isinstance(system, PymorModel) and not isinstance(matrices, Origin):
        return assemble("the system", matrices, stated, None, sparse=None)
    return _dense("the system", matrices, stated, None)


def as_state_space(system: SystemLike, *, dt: float | None = None) -> StateSpace:
    """Convert a sparse, python-control, `scipy.signal` or pyMOR system, keeping its time domain.

    Args:
        system: The system. If it is discrete without a period (`dt=True`), it gets `dt=1`.
        dt: The sampling period, or 0 for continuous time, for a system that leaves it open, such
            as python-control's `dt=None`.

    Returns:
        A `StateSpace` with the same transfer function. Certified bounds are about the numbers in
        `system`, from before any rounding in this conversion.
    """
    if isinstance(system, SparseSystem):
        system = system.to_dense()
    if isinstance(system, StateSpace):
        if dt is not None:
            settle_period("the system", to_host(system.A), system.dt, dt)
        return system
    return _dense("the system", *_contents(system), dt)


def as_model(model: SystemLike, dt: float) -> StateSpace:
    """Like `as_state_space`, but a model that leaves its period open takes that of its system."""
    if isinstance(model, (StateSpace, SparseSystem)):
        return revalidated(as_state_space(model), finite=False)
    matrices, stated = _contents(model)
    return _dense("the model", matrices, stated, dt if leaves_open(stated, dt) else None)


def _dense(
    name: str, matrices: Matrices | Origin, stated: float | None, requested: float | None
) -> StateSpace:
    if isinstance(matrices, Origin):
        return in_time_domain(name, matrices, stated, requested)
    return assemble(name, matrices, stated, requested)


def _contents(system: object) -> _Contents:
    ancestors = {(cls.__module__.partition(".")[0], cls.__name__) for cls in type(system).__mro__}
    if ancestors & {("control", "StateSpace"), ("control", "TransferFunction")}:
        return _from_control(cast(ForeignStateSpace, system))
    if ancestors & {("scipy", "lti"), ("scipy", "dlti")}:
        return _from_scipy(cast(ForeignStateSpace, system), ("scipy", "dlti") in ancestors)
    if ancestors & {("pymor", "LTIModel"), ("pymor", "SecondOrderModel")}:
        return _from_pymor(cast(PymorModel, system), ("pymor", "SecondOrderModel") in ancestors)
    raise InputError(
        f"expected a linear system, but got a {type(system).__name__}. Pass a "
        "jdromor.StateSpace(A, B, C, dt=...), jdromor.load(path), the .model of a result, or "
        "a python-control, scipy.signal or pyMOR system."
    )


def _from_control(system: ForeignStateSpace | TransferFunction) -> _Contents:
    stated = UNKNOWN_PERIOD if system.dt is True else system.dt
    if isinstance(system, TransferFunction):
        return transfer.from_polynomials(system.num, system.den, not stated), stated
    return {key: getattr(system, key) for key in "ABCD"}, stated


def _from_scipy(
    system: ForeignStateSpace | TransferFunction | ZerosPolesGain, discrete: bool
) -> _Contents:
    """Read a SciPy system. Its class decides the time domain: a `dlti` is always discrete."""
    stated = 0.0
    if discrete:
        stated = system.dt if system.dt and system.dt is not True else UNKNOWN_PERIOD
    if hasattr(system, "den"):
        ratio = cast(TransferFunction, system)
        numerators = np.atleast_2d(np.asarray(ratio.num))[:, None]
        denominators = [[np.asarray(ratio.den)]] * len(numerators)
        return transfer.from_polynomials(numerators, denominators, not discrete), stated
    if hasattr(system, "gain"):
        roots = cast(ZerosPolesGain, system)
        return transfer.from_roots(roots.zeros, roots.poles, roots.gain, not discrete), stated
    return {key: getattr(system, key) for key in "ABCD"}, stated


def _from_pymor(system: PymorModel, second_order: bool) -> _Contents:
    if system.parametric:
        kind, method = "LTIModel", "to_abcde_matrices"
        if second_order:
            kind, method = "SecondOrderModel", "to_matrices"
        raise InputError(
            "the pyMOR model depends on parameters. Fix their values first, and pass "
            f"{kind}.from_matrices(*model.{method}(mu=model.parameters.parse(values)), "
            "sampling_time=model.sampling_time)."
        )
    from pymor.algorithms.to_matrix import to_matrix

    names = {key: key for key in "ABCDE"}
    if second_order:
        names = dict(
            zip((*SECOND_ORDER[:6], "D"), ("M", "E", "K", "B", "Cp", "Cv", "D"), strict=True)
        )
    matrices = {key: to_matrix(getattr(system, name)) for key, name in names.items()}
    return matrices, system.sampling_time
