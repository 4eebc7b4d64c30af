"""Systems from python-control, scipy.signal and pyMOR. None of them is imported unless used."""

from typing import Any

import numpy as np

from jdromor._errors import InputError
from jdromor._limits import check_size
from jdromor._linalg.arrays import to_host
from jdromor._systems import transfer
from jdromor._systems.assemble import UNKNOWN_PERIOD, assemble, leaves_open, settle_period
from jdromor._systems.state_space import StateSpace


def as_state_space(system: Any, *, dt: float | None = None) -> StateSpace:
    """Convert a python-control, `scipy.signal` or pyMOR system, keeping its time domain.

    A discrete system without a period (`dt=True`) gets `dt=1`. `dt` states the time domain of a
    system that leaves it open, such as python-control's `dt=None`.
    """
    if isinstance(system, StateSpace):
        if dt is not None:
            settle_period("the system", to_host(system.A), system.dt, dt)
        return system
    return assemble("the system", *_contents(system), dt)


def as_model(model: Any, dt: float) -> StateSpace:
    """Like `as_state_space`, but a model that leaves its period open takes that of its system."""
    if isinstance(model, StateSpace):
        return model
    matrices, stated = _contents(model)
    return assemble("the model", matrices, stated, dt if leaves_open(stated, dt) else None)


def _contents(system: Any) -> tuple[dict[str, Any], float | None]:
    """The matrices, and what the object says of its period."""
    ancestors = {(cls.__module__.partition(".")[0], cls.__name__) for cls in type(system).__mro__}
    if ancestors & {("control", "StateSpace"), ("control", "TransferFunction")}:
        return _from_control(system)
    if ancestors & {("scipy", "lti"), ("scipy", "dlti")}:
        return _from_scipy(system)
    if ("pymor", "LTIModel") in ancestors:
        return _from_pymor(system)
    raise InputError(
        f"expected a linear system, but got a {type(system).__name__}. Pass a "
        "jdromor.StateSpace(A, B, C, dt=...), jdromor.load(path), the .model of a result, or "
        "a python-control, scipy.signal or pyMOR system."
    )


def _from_control(system: Any) -> tuple[dict[str, Any], float | None]:
    stated = UNKNOWN_PERIOD if system.dt is True else system.dt
    if hasattr(system, "den"):
        return transfer.from_polynomials(system.num, system.den, not stated), stated
    return {key: getattr(system, key) for key in "ABCD"}, stated


def _from_scipy(system: Any) -> tuple[dict[str, Any], float]:
    stated = UNKNOWN_PERIOD if system.dt is True else system.dt or 0.0
    if hasattr(system, "den"):
        numerators = np.atleast_2d(system.num)[:, None]
        return transfer.from_polynomials(
            list(numerators), [[system.den]] * len(numerators), not stated
        ), stated
    if hasattr(system, "gain"):
        return transfer.from_roots(system.zeros, system.poles, system.gain, not stated), stated
    return {key: getattr(system, key) for key in "ABCD"}, stated


def _from_pymor(system: Any) -> tuple[dict[str, Any], float]:
    if system.parametric:
        raise InputError(
            "the pyMOR model depends on parameters. Fix them first: build a StateSpace from "
            "model.to_abcde_matrices(mu=...)."
        )
    check_size("A", (system.order, system.order))
    from pymor.algorithms.to_matrix import to_matrix

    return {key: to_matrix(getattr(system, key)) for key in "ABCDE"}, system.sampling_time
