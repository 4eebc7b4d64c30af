"""Runs a function over a batch, across every device."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jdromor._linalg.arrays import Scalar, is_traced, round_up
from jdromor._linalg.chunks import Batch, Results, in_chunks, length_of, padded_to

_AXIS = "batch"
# Floats in the main working array of one chunk. CPUs like it in cache; accelerators like it large.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 2**16, 2**24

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

    arrays, rest = eqx.partition(tree, eqx.is_array)
    return eqx.combine(jax.tree.map(place, arrays), rest)


def call_on_devices(program: Callable[..., Results], size: int, *arguments: object) -> Results:
    """Call a jitted program on a batch of this size, with `spread` set if the devices share it.

    Outside a transformation, a batch goes to all devices. Inside one, the caller decides.
    """
    spread = 1 < jax.device_count() <= size and not is_traced(arguments)
    return program(*(on_every_device(arguments) if spread else arguments), spread=spread)


def chunk_length(floats_per_item: int) -> int:
    """Return how many items of this size to work on at once."""
    budget = _CPU_CHUNK if jax.default_backend() == "cpu" else _ACCELERATOR_CHUNK
    return max(1, budget // floats_per_item)


def map_items(
    function: Callable[[Shared, Batch], Results],
    shared: Shared,
    batch: Batch,
    lanes: int,
    *,
    spread: bool,
) -> Results:
    """Apply `function(shared, item)` to each item of a batch, `lanes` of them at a time."""

    def on_one_device(shared: Shared, batch: Batch) -> Results:
        def on_chunk(items: Batch) -> Results:
            if length_of(items) != 1:
                return jax.vmap(lambda item: function(shared, item))(items)
            found = function(shared, jax.tree.map(lambda leaf: leaf[0], items))
            return jax.tree.map(lambda leaf: leaf[None], found)

        return in_chunks(on_chunk, batch, lanes)

    return across_devices(on_one_device, shared, batch, spread=spread)


def across_devices(
    function: Callable[[Shared, Batch], Results], shared: Shared, batch: Batch, *, spread: bool
) -> Results:
    """Call `function(shared, batch)` inside `jit`. If `spread`, each device takes a slice."""
    if not spread:
        return function(shared, batch)
    length = length_of(batch)
    shared, static = eqx.partition(shared, eqx.is_array)
    sliced = jax.shard_map(
        lambda shared, batch: function(eqx.combine(shared, static), batch),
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
