"""Factorisations of a stack of matrices that cannot hang JAX's CPU runtime.

jaxlib 0.10 splits a large enough stack among its threads, and waits for them on one of those same
threads. If as many such calls meet as there are cores, none is left to work. So on a CPU, a stack
goes to LAPACK in pieces too small to be split, under `vmap` too.
Only `inverse` and `solve` have derivatives.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor._linalg.arrays import ArrayT
from jdromor._linalg.chunks import in_chunks

Factors = TypeVar("Factors")

# jaxlib splits from 2e5 operations on, and counts up to 10 n³ for a matrix.
_LARGEST_PIECE = 15_000


def _unsplit(factorise: Callable[[Array], Factors], matrices: Array) -> Factors:
    *batch, rows, columns = matrices.shape
    piece = max(_LARGEST_PIECE // (rows * columns * max(rows, columns) or 1), 1)
    in_pieces = partial(in_chunks, factorise, chunk=piece)

    @jax.custom_batching.custom_vmap
    def flat(stack: Array) -> Factors:
        if len(stack) <= piece:
            return factorise(stack)
        return jax.lax.platform_dependent(stack, cpu=in_pieces, default=factorise)

    @flat.def_vmap
    def _(_size: int, _batched: object, stacks: Array) -> tuple[Factors, object]:
        found = _unsplit(factorise, stacks)
        return found, jax.tree.map(lambda _: True, found)

    found = flat(matrices.reshape(-1, rows, columns))
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), found)


def eigh(matrices: ArrayT) -> tuple[ArrayT, ArrayT]:
    """Of Hermitian matrices."""
    if isinstance(matrices, np.ndarray):
        return np.linalg.eigh(matrices)
    return _unsplit(jnp.linalg.eigh, matrices)


def eigvalsh(matrices: ArrayT) -> ArrayT:
    return np.linalg.eigvalsh(matrices) if isinstance(matrices, np.ndarray) else eigh(matrices)[0]


def svd(matrices: ArrayT) -> tuple[ArrayT, ArrayT, ArrayT]:
    if isinstance(matrices, np.ndarray):
        return np.linalg.svd(matrices)
    U, values, Vt = _unsplit(jnp.linalg.svd, matrices)
    return U, values, Vt


def inverse(matrices: ArrayT) -> ArrayT:
    return np.linalg.inv(matrices) if isinstance(matrices, np.ndarray) else _inverse(matrices)


def solve(A: ArrayT, B: ArrayT) -> ArrayT:
    return np.linalg.solve(A, B) if isinstance(A, np.ndarray) else _inverse(A) @ B


@jax.custom_jvp
def _inverse(matrices: Array) -> Array:
    return _unsplit(jnp.linalg.inv, matrices)


@_inverse.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    found = _inverse(*primals)
    return found, -found @ tangents[0] @ found
