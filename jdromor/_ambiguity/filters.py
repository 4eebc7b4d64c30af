"""The filter that shapes a ball's noise into a system's input."""

import numpy as np

from jdromor._errors import InputError
from jdromor._linalg.arrays import is_traced, known_value
from jdromor._systems.assemble import same_period
from jdromor._systems.foreign import SystemLike, as_state_space
from jdromor._systems.matrices import exact_form
from jdromor._systems.periods import describe_time
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace, repeated, require_single
from jdromor._types import Numbers


class UnpacedFilter(StateSpace):
    """A discrete filter with no period of its own. It takes that of the system that it meets."""

    def __init__(self, A: Numbers, B: Numbers, C: Numbers, D: Numbers) -> None:
        super().__init__(A, B, C, D, dt=1)


def checked_filter(given: SystemLike, noises: int) -> StateSpace:
    """Return a user's filter as a stable `StateSpace` with `noises` inputs."""
    shaping = as_state_space(given)
    require_single("filter", shaping)
    unpaced = getattr(given, "dt", 0) is True or isinstance(shaping, UnpacedFilter)
    if (shaping.n_inputs, shaping.n_outputs) == (1, 1) and noises > 1:
        shaping = repeated(shaping, noises)
    if unpaced:
        A, B, C, D = shaping.A, shaping.B, shaping.C, shaping.D
        shaping = UnpacedFilter(A, B, C, D)._remembering(shaping._origin)
    if not is_traced(shaping) and (reason := exact_form(shaping).unproved):
        raise InputError(f"no bound could be certified for this filter: {reason}.")
    if shaping.n_inputs != noises:
        raise InputError(
            f"the covariance is {noises} × {noises}, but the filter has {shaping.n_inputs} inputs. "
            "The covariance is that of the filter's input. To shape each input alike, give a "
            "filter with one input and one output."
        )
    known = known_value(shaping.A)
    if known is not None and not (poles := poles_of(known, continuous=shaping.dt == 0)).stable:
        raise InputError(
            f"the filter is unstable or marginal: {poles.describe()}, so its output has no steady "
            "variance. Move its poles inside the stable region, and check its time domain (dt). "
            "For a drift or a tone, use correlated=True."
        )
    return shaping


def require_fitting(shaping: StateSpace, system: StateSpace | SparseSystem) -> None:
    """Refuse a filter whose outputs or period do not match the system's inputs."""
    if np.ndim(shaping.A) != 2:
        raise InputError("the ball has a stack of filters; give one, and use jax.vmap for several.")
    if shaping.n_outputs != system.n_inputs:
        raise InputError(
            f"the filter has {shaping.n_outputs} outputs, but the system has {system.n_inputs} "
            "inputs. Give the filter one output for each input (from a log, one column for each). "
            "A filter with one input acts on them all if the covariance is of their size."
        )
    unpaced = isinstance(shaping, UnpacedFilter)
    if system.dt > 0 if unpaced else same_period(shaping.dt, system.dt):
        return
    remedy = "Give both one period"
    if not system.dt:
        remedy = "Discretize the system at the period of the filter, or of the log that it is from"
    elif not shaping.dt:
        remedy = f"Give a discrete filter, with dt={system.dt:g}, or leave the system continuous"
    pace = "discrete" if unpaced else describe_time(shaping.dt)
    raise InputError(
        f"dt differs: the system is {describe_time(system.dt)}, and the filter is {pace}. {remedy}."
    )
