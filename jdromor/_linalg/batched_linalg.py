"""Factorisations of a stack of matrices that cannot hang JAX's CPU runtime.

jaxlib 0.10 splits a large enough stack among its threads, and waits for them on one of those same
threads. If as many such calls meet as there are cores, none is left to work. So on a CPU, a stack
goes to LAPACK in pieces too small to be split, under `vmap` too.
`inverse`, `solve`, `cholesky` and the `svd` of a square matrix have derivatives. The others have
none, so their arguments must be constants.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from jdromor._linalg.arrays import ArrayT
from jdromor._linalg.chunks import in_chunks

Factors = TypeVar("Factors")
_SVD: TypeAlias = tuple[Array, Array, Array]

# jaxlib splits from 2e5 operations on, and counts up to 10 n³ for a matrix.
_LARGEST_PIECE = 15_000


def in_pieces(factorise: Callable[[Array], Factors], matrices: Array) -> Factors:
    """Apply a factorisation of JAX's to a matrix, or to each of a stack."""
    *batch, rows, columns = matrices.shape
    piece = max(_LARGEST_PIECE // (rows * columns * max(rows, columns) or 1), 1)
    chunked = partial(in_chunks, factorise, chunk=piece)

    @jax.custom_batching.custom_vmap
    def flat(stack: Array) -> Factors:
        if len(stack) <= piece:
            return factorise(stack)
        return jax.lax.platform_dependent(stack, cpu=chunked, default=factorise)

    @flat.def_vmap
    def _(_size: int, _batched: object, stacks: Array) -> tuple[Factors, object]:
        found = in_pieces(factorise, stacks)
        return found, jax.tree.map(lambda _: True, found)

    found = flat(matrices.reshape(-1, rows, columns))
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), found)


def eigh(matrices: ArrayT) -> tuple[ArrayT, ArrayT]:
    """Return the eigenvalues, ascending, and the eigenvectors of Hermitian matrices."""
    if isinstance(matrices, np.ndarray):
        return np.linalg.eigh(matrices)
    return in_pieces(jnp.linalg.eigh, matrices)


def eigvalsh(matrices: ArrayT) -> ArrayT:
    return np.linalg.eigvalsh(matrices) if isinstance(matrices, np.ndarray) else eigh(matrices)[0]


def svd(matrices: ArrayT) -> tuple[ArrayT, ArrayT, ArrayT]:
    """Return the thin singular value decomposition U, σ, Vᵀ."""
    if isinstance(matrices, np.ndarray):
        return np.linalg.svd(matrices, full_matrices=False)
    return _svd(matrices)


def qr(matrices: ArrayT, mode: Literal["reduced", "complete"] = "reduced") -> tuple[ArrayT, ArrayT]:
    if isinstance(matrices, np.ndarray):
        return np.linalg.qr(matrices, mode)
    Q, R = in_pieces(partial(jnp.linalg.qr, mode=mode), matrices)
    return Q, R


def triangular_factor(matrices: ArrayT) -> ArrayT:
    """Return the R of a QR decomposition."""
    if isinstance(matrices, np.ndarray):
        return np.asarray(np.linalg.qr(matrices, "r"))
    return in_pieces(lambda stack: jnp.linalg.qr(stack, mode="r"), matrices)


def inverse_cholesky(matrix: ArrayT) -> ArrayT:
    """Return L⁻¹, where L is the matrix's lower Cholesky factor."""
    if isinstance(matrix, np.ndarray):
        return scipy.linalg.solve_triangular(
            np.linalg.cholesky(matrix), np.eye(len(matrix)), lower=True
        )

    def factorise(stack: Array) -> Array:
        identity = jnp.broadcast_to(jnp.eye(stack.shape[-1], dtype=stack.dtype), stack.shape)
        root = jax.lax.linalg.cholesky(stack, symmetrize_input=False)
        return jax.lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)

    return in_pieces(factorise, matrix)


def inverse(matrices: ArrayT) -> ArrayT:
    return np.linalg.inv(matrices) if isinstance(matrices, np.ndarray) else _inverse(matrices)


def solve(A: ArrayT, B: ArrayT) -> ArrayT:
    return np.linalg.solve(A, B) if isinstance(A, np.ndarray) else _inverse(A) @ B


@jax.custom_jvp
def _inverse(matrices: Array) -> Array:
    return in_pieces(jnp.linalg.inv, matrices)


@_inverse.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    found = _inverse(*primals)
    return found, -found @ tangents[0] @ found


@jax.custom_jvp
def cholesky(matrices: Array) -> Array:
    return in_pieces(jnp.linalg.cholesky, matrices)


@cholesky.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    L = cholesky(*primals)
    change = (inverse := _inverse(L)) @ tangents[0] @ inverse.mT
    return L, L @ (jnp.tril(change) + jnp.tril(change, -1)) / 2


@jax.custom_jvp
def _svd(matrices: Array) -> _SVD:
    U, values, Vt = in_pieces(partial(jnp.linalg.svd, full_matrices=False), matrices)
    return U, values, Vt


@_svd.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_SVD, _SVD]:
    U, values, Vt = _svd(*primals)
    assert U.shape == Vt.shape
    change, rows, columns = U.mT @ tangents[0] @ Vt.mT, values[..., None], values[..., None, :]
    gaps = jnp.where(jnp.eye(len(values.T), dtype=bool), jnp.inf, columns**2 - rows**2)
    dU = U @ ((change * columns + change.mT * rows) / gaps)
    dVt = ((change * rows + change.mT * columns) / gaps).mT @ Vt
    return (U, values, Vt), (dU, jnp.diagonal(change, axis1=-2, axis2=-1), dVt)
