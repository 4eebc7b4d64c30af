"""Runs a function over a batch, across every device."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jdromor._linalg.arrays import Scalar, round_up
from jdromor._linalg.chunks import Batch, Results, length_of, padded_to

_AXIS = "batch"

Shared = TypeVar("Shared")  # a tree of arrays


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
    length = length_of(batch)
    sliced = jax.shard_map(
        function,
        mesh=_mesh(),
        in_specs=(PartitionSpec(), PartitionSpec(_AXIS)),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,
    )
    results = sliced(shared, padded_to(batch, round_up(length, jax.device_count())))
    results = jax.tree.map(lambda leaf: leaf[:length], results)
    if jax.process_count() > 1:  # so that every host can read the whole result
        results = jax.lax.with_sharding_constraint(results, NamedSharding(_mesh(), PartitionSpec()))
    return results
