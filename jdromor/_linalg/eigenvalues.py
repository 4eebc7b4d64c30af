"""Eigenvalues of a small dense matrix, also on devices for which JAX has no routine."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor._linalg.arrays import ArrayT
from jdromor._linalg.batched_linalg import in_pieces

_STEPS_PER_EIGENVALUE = 60


def eigenvalues(A: ArrayT) -> ArrayT:
    """Return the eigenvalues of A as a constant, with no derivative."""
    if isinstance(A, np.ndarray):
        return np.linalg.eigvals(A).astype(complex)
    return jax.lax.platform_dependent(
        jax.lax.stop_gradient(A), cpu=partial(in_pieces, jnp.linalg.eigvals), default=by_shifted_qr
    )


def by_shifted_qr(A: Array) -> Array:
    """Return the eigenvalues by the shifted QR algorithm, deflating from the last row up."""
    n, index = len(A), jnp.arange(len(A))
    negligible = jnp.finfo(A.dtype).eps * n * jnp.linalg.norm(A)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        T, last, tries = state
        rest = jnp.linalg.norm(jnp.where(index < last, T[last], 0))
        # An odd shift now and then leaves the real axis, and breaks any cycle.
        shift = T[last, last] + jnp.where(tries % 10 == 1, (0.6 + 0.8j) * rest, 0).astype(T.dtype)
        active = (index[:, None] <= last) & (index[None] <= last)
        identity = jnp.eye(n, dtype=T.dtype)
        Q = jnp.linalg.qr(jnp.where(active, T - shift * identity, identity))[0]
        done = ~(rest > negligible) | (tries >= _STEPS_PER_EIGENVALUE)
        T = jnp.where(done, T, Q.conj().T @ T @ Q)
        return T, jnp.where(done, last - 1, last), jnp.where(done, 0, tries + 1)

    start = jax.lax.complex(A, jnp.zeros_like(A)), jnp.array(n - 1), jnp.array(0)
    return jnp.diagonal(jax.lax.while_loop(lambda state: state[1] > 0, step, start)[0])
