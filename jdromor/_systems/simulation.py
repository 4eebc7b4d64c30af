"""Time response."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._systems.foreign import SystemLike, as_state_space
from jdromor._systems.state_space import StateSpace, require_single
from jdromor._types import Numbers


def simulate(
    system: SystemLike, inputs: Numbers, *, dt: float | None = None
) -> Float[Array, "time outputs"]:
    """The response from rest to `inputs` of shape (time, inputs).

    A continuous system needs `dt`, the period for which each row of `inputs` is held.
    """
    system = as_state_space(system)
    require_single("system", system)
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


@jax.jit
def _respond(system: StateSpace, inputs: Array) -> Array:
    def step(state: Array, sample: Array) -> tuple[Array, Array]:
        return system.A @ state + system.B @ sample, system.C @ state + system.D @ sample

    return jax.lax.scan(step, jnp.zeros(system.order, system.A.dtype), inputs)[1]
