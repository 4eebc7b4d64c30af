"""Time response, and the error that a log meets."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._evaluation.prepared import Prepared, System, dense_form, system_of
from jdromor._linalg.arrays import HostArray, to_host
from jdromor._systems.frequency import steady_gain
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers

# Multiplications that a replay may take: about ten seconds.
_REPLAY_WORK, _FEWEST_ROWS = 2 * 10**10, 2000
# The points of a continuous step response, and by default the most of a discrete one.
_STEP_POINTS, _MOST_STEPS = 5000, 20_000


def simulate(
    system: System, inputs: Numbers, *, dt: float | None = None, x0: Numbers | None = None
) -> Float[Array, "time outputs"]:
    """Return the outputs y[k] = C x[k] + D u[k], where x[k + 1] = A x[k] + B u[k].

    Args:
        system: Any system. A sparse one is simulated by its compression, as `prepare` makes it.
        inputs: The inputs u, of shape (time, inputs).
        dt: For a continuous system, the period for which each row of `inputs` is held.
        x0: The state x[0] of a dense system, by default zero. A reduced model has states of its
            own, so the system's initial state does not fit it.

    Returns:
        An array of shape (time, outputs).
    """
    if x0 is not None and _is_sparse(system):
        raise InputError(
            "x0 cannot be given for a sparse system, which is simulated by a compression with "
            "other states. Leave x0 out, or simulate system.to_dense() if it fits."
        )
    system = dense_form(system)
    if system.dt == 0 and dt is None:
        raise InputError(
            "the system is continuous, so the rows of inputs need a spacing: pass dt=period, "
            "or discretize the system first."
        )
    if dt is not None and dt != system.dt:
        system = system.discretize(dt)
    inputs = _checks.real_array("inputs", inputs)
    if inputs.ndim == 1 and system.n_inputs == 1:
        inputs = inputs[:, None]
    if inputs.ndim != 2 or inputs.shape[1] != system.n_inputs:
        raise InputError(
            f"inputs has shape {inputs.shape}; it must be (time, {system.n_inputs}), with one "
            "row per step."
        )
    n = system.order
    state = np.zeros(n) if x0 is None else _checks.real_array("x0", x0)
    if state.shape not in ((n,), (n, 1)) and not state.size == n == 1:
        raise InputError(f"x0 has shape {state.shape}; give one number for each of {n} states.")
    return _respond(system, inputs, state.reshape(n))


def _is_sparse(system: System) -> bool:
    if isinstance(system, Prepared):
        return system._compressed
    return isinstance(system_of(system), SparseSystem)


def step_responses(
    pair: tuple[StateSpace, StateSpace], duration: float | None
) -> tuple[HostArray, HostArray]:
    """Return times, and a system's and a model's step responses, each (time, outputs, inputs)."""
    dt, inputs = pair[1].dt, pair[1].n_inputs
    if duration is None:
        duration = max(map(_settling_time, pair))
    elif (duration := _checks.real_number("duration", duration, "give a positive time")) <= 0:
        raise InputError(f"duration is {duration:g}; give a positive time.")
    period = dt or duration / _STEP_POINTS
    if (steps := round(duration / period) + 1) > 100 * _MOST_STEPS:
        raise InputError(f"duration is {duration:g}, or {steps:,} steps; give a shorter time.")
    held = [one if dt else one.discretize(period) for one in pair]
    responses = [[simulate(one, np.tile(u, (steps, 1))) for u in np.eye(inputs)] for one in held]
    return np.arange(steps, dtype=np.float64) * period, np.moveaxis(np.array(responses), 1, -1)


def _settling_time(system: StateSpace) -> float:
    """Return five time constants, or ten periods if that is less, of the slowest mode."""
    poles, dt = np.linalg.eigvals(to_host(system.A)).astype(complex), system.dt
    poles = np.log(poles[poles != 0]) / dt if dt else poles
    rates = np.maximum(abs(poles.real) / 5, abs(poles.imag) / (20 * np.pi))
    time = 1 / float(min(rates[rates > 0], default=0.1 / (dt or 1)))
    return float(np.clip(time, 10 * dt, _MOST_STEPS * dt)) if dt else time


def replay(
    system: StateSpace, models: list[StateSpace], log: HostArray, period: float
) -> tuple[HostArray, HostArray, int]:
    """Return a log's mean squared outputs, each model's errors in them, and the rows that were run.

    All start settled at the log's mean, since the bounds are about the steady state.
    """
    mean = log.mean(axis=0)
    log = log[: max(_FEWEST_ROWS, _REPLAY_WORK // system.order**2)]
    with np.errstate(over="ignore", invalid="ignore"):
        full, *reduced = (
            to_host(simulate(one, log - mean, dt=one.dt or period)) + steady_gain(one) @ mean
            for one in (system, *models)
        )
        errors = np.array([np.mean((full - one) ** 2, axis=0) for one in reduced])
    return np.mean(full**2, axis=0), np.where(np.isnan(errors), np.inf, errors), len(log)


@jax.jit
def _respond(system: StateSpace, inputs: Array, initial: Array) -> Array:
    def step(state: Array, sample: Array) -> tuple[Array, Array]:
        return system.A @ state + system.B @ sample, system.C @ state + system.D @ sample

    return jax.lax.scan(step, jnp.asarray(initial, system.A.dtype), inputs)[1]
