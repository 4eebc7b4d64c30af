"""Runs a function over a batch, a part at a time."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from jdromor._linalg.arrays import AnyArray, namespace, round_up

# Trees of arrays.
Batch = TypeVar("Batch")
Results = TypeVar("Results")


def length_of(batch: object) -> int:
    return len(jax.tree.leaves(batch)[0])


def flattened(array: AnyArray, batch: tuple[int, ...], trailing: int) -> AnyArray:
    """Broadcast all but the `trailing` axes to the batch, and make them one axis."""
    item = array.shape[array.ndim - trailing :]
    return namespace(array).broadcast_to(array, (*batch, *item)).reshape(math.prod(batch), *item)


def unflattened(tree: Results, batch: tuple[int, ...]) -> Results:
    return jax.tree.map(lambda leaf: leaf.reshape((*batch, *leaf.shape[1:])), tree)


def padded_to(batch: Batch, length: int) -> Batch:
    """Repeat the last item, so that the padding is valid input."""
    extra = length - length_of(batch)
    if extra == 0:
        return batch
    return jax.tree.map(
        lambda leaf: jnp.concatenate([leaf, jnp.broadcast_to(leaf[-1], (extra, *leaf.shape[1:]))]),
        batch,
    )


def in_chunks(function: Callable[[Batch], Results], batch: Batch, chunk: int) -> Results:
    """Apply a function of a whole batch to at most `chunk` items at a time."""
    length = length_of(batch)
    if length <= chunk:
        return function(batch)
    chunks = -(-length // chunk)
    # Equal chunks need no padded copy of the batch, so look for a count that divides it.
    chunks = next((count for count in range(chunks, 2 * chunks) if length % count == 0), chunks)
    padded = padded_to(batch, round_up(length, chunks))
    split = jax.tree.map(lambda leaf: leaf.reshape(chunks, -1, *leaf.shape[1:]), padded)
    # Recomputing a chunk in the backward pass keeps gradients in bounded memory too.
    results = jax.lax.map(jax.checkpoint(function), split)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:length], results)
