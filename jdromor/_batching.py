"""Runs a function over a batch: in chunks, to bound memory, and across every device."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jdromor._linalg.arrays import Scalar, round_up

_AXIS = "batch"

# Trees of arrays.
Shared = TypeVar("Shared")
Batch = TypeVar("Batch")
Results = TypeVar("Results")


def _length(batch: object) -> int:
    return len(jax.tree.leaves(batch)[0])


def _pad(batch: Batch, length: int) -> Batch:
    """Repeat the last item, so that the padding is valid input."""
    extra = length - _length(batch)
    if extra == 0:
        return batch
    return jax.tree.map(
        lambda leaf: jnp.concatenate([leaf, jnp.broadcast_to(leaf[-1], (extra, *leaf.shape[1:]))]),
        batch,
    )


def in_chunks(function: Callable[[Batch], Results], batch: Batch, chunk: int) -> Results:
    """Apply a function of a whole batch to at most `chunk` items at a time."""
    length = _length(batch)
    if length <= chunk:
        return function(batch)
    chunks = -(-length // chunk)
    # Equal chunks need no padded copy of the batch, so look for a count that divides it.
    chunks = next((count for count in range(chunks, 2 * chunks) if length % count == 0), chunks)
    padded = _pad(batch, round_up(length, chunks))
    split = jax.tree.map(lambda leaf: leaf.reshape(chunks, -1, *leaf.shape[1:]), padded)
    # Recomputing a chunk in the backward pass keeps gradients in bounded memory too.
    results = jax.lax.map(jax.checkpoint(function), split)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:length], results)


def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), (_AXIS,))


def on_every_device(tree: Shared) -> Shared:
    """Replicate arrays. Every process must pass the same values."""
    everywhere = NamedSharding(_mesh(), PartitionSpec())

    def place(leaf: Scalar) -> jax.Array:
        if isinstance(leaf, jax.Array) and (
            jax.process_count() == 1 or not leaf.is_fully_addressable
        ):
            return jax.device_put(leaf, everywhere)
        host = np.asarray(leaf)
        return jax.make_array_from_callback(host.shape, everywhere, lambda _: host)

    return jax.tree.map(place, tree)


def across_devices(
    function: Callable[[Shared, Batch], Results], shared: Shared, batch: Batch, *, spread: bool
) -> Results:
    """`function(shared, batch)`. If `spread`, each device takes a slice. Call it inside `jit`."""
    if not spread:
        return function(shared, batch)
    length = _length(batch)
    sliced = jax.shard_map(
        function,
        mesh=_mesh(),
        in_specs=(PartitionSpec(), PartitionSpec(_AXIS)),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,
    )
    results = sliced(shared, _pad(batch, round_up(length, jax.device_count())))
    results = jax.tree.map(lambda leaf: leaf[:length], results)
    if jax.process_count() > 1:  # so that every host can read the whole result
        results = jax.lax.with_sharding_constraint(results, NamedSharding(_mesh(), PartitionSpec()))
    return results
