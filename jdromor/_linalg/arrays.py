"""Lets one algorithm run on JAX arrays (traceable) and on NumPy arrays (nothing to compile)."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import NDArray

AnyArray: TypeAlias = Array | np.ndarray
ArrayT = TypeVar("ArrayT", Array, np.ndarray, AnyArray)
"""A NumPy or a JAX array. A function that takes one returns the same kind."""

HostArray: TypeAlias = NDArray[np.float64]
Scalar: TypeAlias = float | np.generic | AnyArray
"""One number or truth value, which may be traced."""

State = TypeVar("State")

EPSILON = float(np.finfo(np.float64).eps)


def namespace(*arrays: Scalar) -> ModuleType:
    """Return `jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    # The first test is for speed: `isinstance` with `jax.Array` is slow, and this runs in loops.
    on_device = any(type(one) is not np.ndarray and isinstance(one, jax.Array) for one in arrays)
    return jnp if on_device else np


def loop_while(
    xp: ModuleType, proceed: Callable[[State], Scalar], step: Callable[[State], State], state: State
) -> State:
    """Run `jax.lax.while_loop`, or a Python loop if `xp` is NumPy."""
    if xp is jnp:
        return jax.lax.while_loop(proceed, step, state)
    # Divergence is an answer here, as it is under JAX: callers look for it in the result.
    with np.errstate(over="ignore", invalid="ignore"):
        while proceed(state):
            state = step(state)
    return state


def in_any_lane(condition: Scalar) -> Scalar:
    """Return the condition. Under `vmap`, return whether it holds anywhere in the batch.

    A loop that further passes cannot harm runs faster on this: its lanes share one counter, and so
    one copy of whatever that indexes.
    """
    return _in_any_lane(condition) if isinstance(condition, jax.core.Tracer) else condition


@jax.custom_batching.custom_vmap
def _in_any_lane(condition: Array) -> Array:
    return condition


@_in_any_lane.def_vmap
def _(_size: int, _batched: object, conditions: Array) -> tuple[Array, bool]:
    return _in_any_lane(conditions.any()), False


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def constant(tree: State) -> State:
    """Return the tree with no derivatives. Unlike `stop_gradient`, this takes any leaves."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


def known_value(array: AnyArray) -> HostArray | None:
    """Return the array's values if they are known, as under an eager `grad`, and otherwise None."""
    if isinstance(array, jax.core.Tracer):
        array = array.to_concrete_value()
    if array is None or (isinstance(array, jax.Array) and not _is_readable(array)):
        return None
    return to_host(array)


def _is_readable(array: jax.Array) -> bool:
    return array.is_fully_addressable or array.is_fully_replicated


def to_host(array: Scalar) -> HostArray:
    return np.asarray(array, dtype=np.float64)


@overload
def to_device(tree: AnyArray) -> Array: ...
@overload
def to_device(tree: State) -> State: ...
def to_device(tree: object) -> object:
    """Return JAX arrays that stay concrete even while a caller's function is being traced."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(tree)


def symmetric_part(matrix: Float[ArrayT, "*batch n n"]) -> Float[ArrayT, "*batch n n"]:
    return matrix / 2 + matrix.swapaxes(-1, -2) / 2


def psd_factor(matrix: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    """Return F with F Fᵀ = matrix, for a positive semidefinite matrix in any mix of units."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 0))
    divisor = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(matrix / divisor / divisor[:, None])
    values = np.where(values > len(values) * EPSILON * values[-1], values, 0)
    return scale[:, None] * vectors * np.sqrt(values)


def equilibration(matrix: ArrayT) -> tuple[ArrayT, ArrayT]:
    """Return a column and a row of powers of two that bring each row's and column's size near 1."""
    xp = namespace(matrix)
    sizes = xp.abs(matrix)
    rows = xp.ldexp(xp.ones_like(sizes[:, :1]), -xp.frexp(sizes.max(axis=1, keepdims=True))[1])
    largest = (rows * sizes).max(axis=0, keepdims=True)
    return rows, xp.ldexp(xp.ones_like(largest), -xp.frexp(largest)[1])


def round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def as_complex(array: ArrayT) -> ArrayT:
    """Cast to the complex type of the same precision, as JAX's strict mode requires."""
    return array.astype(np.result_type(array.dtype, np.complex64))
