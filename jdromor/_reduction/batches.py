"""Results for the balls of a batch, joined into one result with batch axes."""

from typing import TypeVar

import jax
import numpy as np

from jdromor._errors import InputError
from jdromor._linalg.arrays import AnyArray, to_device

Result = TypeVar("Result")


def stack(results: list[Result], batch: tuple[int, ...]) -> Result:
    if not results:
        raise InputError(f"the batch of balls is empty (shape {batch}); give at least one ball.")
    if not batch:
        return results[0]

    def join(*leaves: AnyArray) -> AnyArray:
        joined = np.stack([np.asarray(leaf) for leaf in leaves])
        joined = joined.reshape(*batch, *joined.shape[1:])
        return to_device(joined) if isinstance(leaves[0], jax.Array) else joined

    return jax.tree.map(join, *results)
