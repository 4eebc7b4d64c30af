"""Sampling periods: their checks, and their description in messages."""

from jdromor import _checks
from jdromor._errors import InputError

_DT_REMEDY = "give the sampling period for discrete time, or 0 for continuous time"


def hold_period(current: float, dt: object) -> float:
    """Check the period at which a system whose own `dt` is `current` is to be sampled."""
    if current > 0:
        raise InputError(
            f"the system is already discrete (dt={current:g}); use it without discretising."
        )
    period = _checks.real_number("dt", dt, "give a positive hold period")
    if period <= 0:
        raise InputError(f"dt is {period:g}; give a positive hold period.")
    return period


def describe_time(dt: float) -> str:
    return f"discrete, dt={dt:.8g}" if dt > 0 else "continuous"


def sampling_period(dt: object) -> float:
    period = _checks.real_number("dt", dt, _DT_REMEDY)
    if period < 0:
        raise InputError(f"dt is {period:g}; {_DT_REMEDY}.")
    return period
