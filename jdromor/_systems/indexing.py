"""Picking items of a batch, and channels of a system."""

from collections.abc import Sequence
from types import EllipsisType
from typing import TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from jdromor._errors import InputError
from jdromor._linalg.arrays import (
    AnyArray,
    is_traced,
    to_device,
)

_Axis: TypeAlias = int | np.integer | slice | EllipsisType | list[int] | np.ndarray | Array | None
Index: TypeAlias = _Axis | tuple[_Axis, ...]
"""What NumPy takes between square brackets."""

Channels: TypeAlias = int | Sequence[int] | slice | np.ndarray | None
"""Some of a system's inputs or outputs, counted from 0. None stands for all."""

_Tree = TypeVar("_Tree")


def take(tree: _Tree, batch: tuple[int, ...], index: Index) -> _Tree:
    """Index the batch axes of every leaf. Unlike JAX, refuse an index that is out of range."""
    positions = np.arange(np.prod(batch, dtype=int)).reshape(batch)[index]

    def pick(leaf: AnyArray) -> AnyArray:
        flat = leaf if is_traced(leaf) else np.asarray(leaf)
        picked = flat.reshape(-1, *leaf.shape[len(batch) :])[positions]
        return to_device(picked) if isinstance(leaf, jax.Array) else picked

    return jax.tree.map(pick, tree)


def selected(
    n_inputs: int, n_outputs: int, inputs: Channels, outputs: Channels
) -> tuple[np.ndarray, np.ndarray]:
    """Check a choice of channels, and return the positions of its inputs and of its outputs."""

    def positions(name: str, chosen: Channels, count: int) -> np.ndarray:
        try:
            index = chosen if isinstance(chosen, slice) else np.atleast_1d(np.asarray(chosen))
            found = np.arange(count) if chosen is None else np.arange(count)[index]
        except (IndexError, TypeError, ValueError):
            found = np.zeros(0, int)
        if found.ndim != 1 or not len(found):
            raise InputError(
                f"{name} is {chosen!r}, but the system has {count}; give one or more whole "
                f"numbers from 0 to {count - 1}, or None for all."
            )
        return found

    return positions("inputs", inputs, n_inputs), positions("outputs", outputs, n_outputs)
