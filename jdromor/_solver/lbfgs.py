"""L-BFGS in the compact form of Byrd, Nocedal and Schnabel (1994).

It gives the directions of `optax.lbfgs`. A step is a few matrix products where the two-loop
recursion has dozens of tiny operations, which matters when thousands of small problems are mapped.
"""

from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array


class _Memory(NamedTuple):
    updates: Array
    position: Array
    gradient: Array
    steps: Array  # S: a row for each remembered step, in a circular buffer
    changes: Array  # Y: the changes of the gradient
    inverse: Array  # R⁻¹, where R holds sᵢᵀyⱼ for each step i that is not later than j


def lbfgs(memory_size: int) -> optax.GradientTransformation:
    """Return the optimiser. Its update is the whole quasi-Newton step, with no line search."""

    def init(position: Array) -> _Memory:
        rows, zero = jnp.zeros((memory_size, len(position))), jnp.zeros_like(position)
        return _Memory(jnp.zeros((), int), zero, zero, rows, rows, jnp.zeros((memory_size,) * 2))

    def update(gradient: Array, memory: _Memory, position: Array) -> tuple[Array, _Memory]:
        s, y = position - memory.position, gradient - memory.gradient
        usable = (memory.updates > 0) & (s @ y > 0)
        s, y, curvature = s * usable, y * usable, jnp.where(usable, s @ y, jnp.inf)
        newest = jnp.arange(memory_size) == memory.updates % memory_size
        S = jnp.where(newest[:, None], s, memory.steps)
        Y = jnp.where(newest[:, None], y, memory.changes)
        # Dropping the oldest step leaves the rest of a triangular inverse as it is.
        inverse = jnp.where(newest[:, None] | newest, 0, memory.inverse)
        inverse += jnp.outer(newest - inverse @ (S @ y), newest) / curvature
        first = jnp.minimum(1, 1 / jnp.linalg.norm(gradient))
        scale = jnp.where(usable, curvature / (y @ y), first)
        weights = inverse @ (S @ gradient)
        rest = scale * (gradient - weights @ Y)
        step = rest + (jnp.sum(S * Y, axis=1) * weights - Y @ rest) @ inverse @ S
        return -step, _Memory(memory.updates + 1, position, gradient, S, Y, inverse)

    return optax.GradientTransformation(init, update)  # type: ignore[arg-type]
