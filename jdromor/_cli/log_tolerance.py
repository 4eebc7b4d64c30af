"""Makes a tolerance hold on the log itself, which the fitted filter describes only roughly."""

import warnings
from collections.abc import Callable

from jdromor._errors import notify
from jdromor._reduction.result import Reduction
from jdromor._rounding import percent

# The error on a log may be this many times the tolerance. No two stretches of it agree better.
_ALLOWED_EXCESS = 1.1
# A log that needs a tolerance below this share of the given one is too unsteady to design for.
_LEAST_SHARE = 0.5
_ATTEMPTS = 3


def within_tolerance_on_log(
    design: Callable[[float], Reduction], replayed: Callable[[Reduction], float], tolerance: float
) -> Reduction:
    """Design for ever smaller tolerances, until the replayed error is about the given one."""
    aim, least = tolerance, _LEAST_SHARE * tolerance
    for left in reversed(range(_ATTEMPTS)):
        with warnings.catch_warnings(record=True) as notices:  # only the last design's are shown
            result = design(aim)
        met = replayed(result)
        if not (missed := met > _ALLOWED_EXCESS * tolerance) or aim == least or not left:
            break
        reached = max(float(result.relative_nominal_error or 0), float(result.relative_error))
        aim = max(min(aim, reached) * tolerance / met, least)
    for one in notices:
        warnings.warn(one.message, stacklevel=1)
    if missed:
        notify(
            f"the error on the log is {percent(met)}, above the tolerance, because the fitted "
            "filter describes this log only roughly. Give a smaller --tolerance, or an --order."
        )
    elif aim < tolerance:
        notify(f"the tolerance was tightened to {percent(aim)}, so that it holds on the log too.")
    return result
