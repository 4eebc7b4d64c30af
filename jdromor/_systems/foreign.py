"""Systems from python-control, scipy.signal and pyMOR. None of them is imported unless used."""

from collections.abc import Callable
from typing import Any

from jdromor._errors import InputError
from jdromor._limits import check_size
from jdromor._linalg.arrays import to_host
from jdromor._systems.assemble import UNKNOWN_PERIOD, assemble, settle_period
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
    ancestors = {(cls.__module__.partition(".")[0], cls.__name__) for cls in type(system).__mro__}
    if ancestors & {("control", "StateSpace"), ("control", "TransferFunction")}:
        matrices, stated = _from_control(system)
    elif ancestors & {("scipy", "lti"), ("scipy", "dlti")}:
        matrices, stated = _from_scipy(system)
    elif ("pymor", "LTIModel") in ancestors:
        matrices, stated = _from_pymor(system)
    else:
        raise InputError(
            f"expected a linear system, but got a {type(system).__name__}. Pass a "
            "jdromor.StateSpace(A, B, C, dt=...), jdromor.load(path), the .model of a result, or "
            "a python-control, scipy.signal or pyMOR system."
        )
    return assemble("the system", matrices, stated, dt)


def _realized(realize: Callable[[], Any]) -> dict[str, Any]:
    try:
        system = realize()
    except (ValueError, NotImplementedError) as error:
        raise InputError(
            f"the transfer function could not be put in state-space form ({error}). It must be "
            "proper, and python-control needs slycot for several inputs or outputs."
        ) from error
    return {key: getattr(system, key) for key in "ABCD"}


def _from_control(system: Any) -> tuple[dict[str, Any], float | None]:
    import control

    return _realized(lambda: control.ss(system)), UNKNOWN_PERIOD if system.dt is True else system.dt


def _from_scipy(system: Any) -> tuple[dict[str, Any], float]:
    stated = UNKNOWN_PERIOD if system.dt is True else system.dt or 0.0
    return _realized(system.to_ss), stated


def _from_pymor(system: Any) -> tuple[dict[str, Any], float]:
    if system.parametric:
        raise InputError(
            "the pyMOR model depends on parameters. Fix them first: build a StateSpace from "
            "model.to_abcde_matrices(mu=...)."
        )
    check_size("A", (system.order, system.order))
    from pymor.algorithms.to_matrix import to_matrix

    return {key: to_matrix(getattr(system, key)) for key in "ABCDE"}, system.sampling_time
