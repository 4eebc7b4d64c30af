"""Results for the balls of a batch, joined into one result with batch axes."""

import jax
import numpy as np

from jdromor._linalg.arrays import AnyArray, Scalar, State, to_device


def stack(results: list[State], batch: tuple[int, ...]) -> State:
    if not batch:
        return results[0]

    def join(*leaves: Scalar) -> AnyArray:
        joined = np.stack([np.asarray(leaf) for leaf in leaves])
        joined = joined.reshape(*batch, *joined.shape[1:])
        return to_device(joined) if isinstance(leaves[0], jax.Array) else joined

    return jax.tree.map(join, *results)
