"""Time response, and the error that a log meets."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._evaluation.plants import comparable
from jdromor._evaluation.prepared import System, dense_form
from jdromor._linalg.arrays import HostArray, to_host
from jdromor._systems.frequency import steady_gain
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers

# Multiplications that a replay may take: about ten seconds.
_REPLAY_WORK, _FEWEST_ROWS = 2 * 10**10, 2000


def simulate(
    system: System, inputs: Numbers, *, dt: float | None = None
) -> Float[Array, "time outputs"]:
    """The response from rest to `inputs` of shape (time, inputs).

    A continuous system needs `dt`, the period for which each row of `inputs` is held. A
    sparse system is simulated by its stand-in, as `prepare` makes it.
    """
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
    return _respond(system, inputs)


def replay(
    system: System, model: System, log: HostArray, period: float, keep_unstable: bool
) -> tuple[float, int]:
    """The mean squared error on a log, and the number of rows that were run.

    Both start settled at the log's mean, since the bounds are about the steady state.
    """
    system, model = comparable(system, model, "replay", keep_unstable)
    pair, mean = (dense_form(system), model), log.mean(axis=0)
    log = log[: max(_FEWEST_ROWS, _REPLAY_WORK // pair[0].order ** 2)]
    with np.errstate(over="ignore", invalid="ignore"):
        full, reduced = (
            to_host(simulate(one, log - mean, dt=one.dt or period)) + steady_gain(one) @ mean
            for one in pair
        )
        return float(np.mean(np.sum((full - reduced) ** 2, axis=1))), len(log)


@jax.jit
def _respond(system: StateSpace, inputs: Array) -> Array:
    def step(state: Array, sample: Array) -> tuple[Array, Array]:
        return system.A @ state + system.B @ sample, system.C @ state + system.D @ sample

    return jax.lax.scan(step, jnp.zeros(system.order, system.A.dtype), inputs)[1]
