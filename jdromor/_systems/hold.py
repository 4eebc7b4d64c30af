"""The zero-order hold, (A, B) → (exp(Ah), ∫ exp(At) dt B), in NumPy, JAX and verified arithmetic.

The last two sum a Taylor series for a short step, and then double that step until it is h.
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from jdromor._errors import InputError
from jdromor._linalg.arrays import EPSILON, AnyArray, ArrayT, HostArray, loop_while, namespace
from jdromor._linalg.conditioning import balancing_factors, coupled_groups
from jdromor._linalg.enclosure import ROUND_UP, Enclosure
from jdromor._systems.modal import modal_basis
from jdromor._systems.origin import ExactSystem

Matrix = TypeVar("Matrix", Array, Enclosure)

_MAX_BALANCING_SWEEPS = 200
_TERMS = 16
# The norms of A times the first step at which that many terms give 19 digits, and 32.
_TRACED_STEP, _VERIFIED_STEP = 0.5, 0.1
_MAX_TRACED_DOUBLINGS = 52
# An enclosure whose relative width is above n² times this is made again in modal coordinates.
_NARROW = 1e-28
_SMALL_PIECE = 32


def hold(A: ArrayT, B: ArrayT, period: float) -> tuple[ArrayT, ArrayT]:
    """Return the discrete A and B. States are scaled first, as needless doublings cost digits."""
    traced = namespace(A, B) is jnp
    columns = _balancing((jax.lax.stop_gradient(A) if traced else A) * period)
    rows = columns.swapaxes(-1, -2)
    method: Callable[..., tuple] = _in_jax if traced else _in_numpy
    held_A, held_B = method(A * columns / rows, B / rows, period)
    return held_A * rows / columns, held_B * rows


def _in_numpy(A: HostArray, B: HostArray, period: float) -> tuple[HostArray, HostArray]:
    n, gain = A.shape[-1], np.abs(B).max(axis=-2, keepdims=True)
    gain = np.where(gain > 0, gain * period, 1)
    top = np.concatenate([A, B / gain], axis=-1) * period
    generator = np.concatenate([top, np.zeros((*A.shape[:-2], B.shape[-1], top.shape[-1]))], -2)
    with np.errstate(over="ignore", invalid="ignore"):
        held = scipy.linalg.expm(generator)
    if not np.isfinite(held).all():
        raise InputError(
            f"holding for dt={period:g} overflows, because the system is unstable. "
            "Use a shorter period, or stabilise the system."
        )
    return held[..., :n, :n], held[..., :n, n:] * gain


@partial(jax.jit, static_argnums=2)
def _in_jax(A: Array, B: Array, period: float) -> tuple[Array, Array]:
    """Unlike JAX's own exponential this has no factorisation, so it cannot hang on a stack."""
    size = jnp.abs(jax.lax.stop_gradient(A)).sum(axis=-1, keepdims=True).max(-2, keepdims=True)
    doublings = jnp.maximum(jnp.frexp(size * (period / _TRACED_STEP))[1], 0)
    step = jnp.ldexp(jnp.full_like(size, period), -doublings)
    step = jnp.where(doublings > _MAX_TRACED_DOUBLINGS, jnp.nan, step)
    identity = jnp.broadcast_to(jnp.eye(A.shape[-1], dtype=A.dtype), A.shape)
    series = _series(A * step, identity, lambda number: jnp.asarray(float(number), A.dtype))

    def double(level: Array, held: tuple[Array, Array]) -> tuple[Array, Array]:
        """Double the step. The state holds exp(At) − I, so that slow modes keep their digits."""
        first, second = (jnp.where(level < doublings, 2 * M + held[0] @ M, M) for M in held)
        return first, second

    def double_if_needed(level: Array, held: tuple[Array, Array]) -> tuple[Array, Array]:
        return jax.lax.cond(level < doublings.max(), partial(double, level), lambda M: M, held)

    start = series @ (A * step), series @ (B * step)
    change, B = jax.lax.fori_loop(0, _MAX_TRACED_DOUBLINGS, double_if_needed, start)
    return identity + change, B


def enclose_hold(system: ExactSystem, period: float) -> ExactSystem:
    """Return the hold of a continuous system, in the same states and in verified arithmetic."""
    factors, groups = balancing_factors(system.rounded()), coupled_groups(system.A.magnitude())
    system = system.rescaled(factors)
    # Uncoupled states, as in a modal model, are held a few groups at a time, which is much faster.
    pieces = (np.cumsum(np.bincount(groups)) // max(_SMALL_PIECE, system.order // 16))[groups]
    parts = (_by_doubling(system.states(pieces == one), period) for one in np.unique(pieces))
    held = reduce(ExactSystem.beside, parts).states(np.argsort(np.argsort(pieces, stable=True)))
    if not held.A.radius.max() <= _NARROW * system.order**2 * max(1, np.abs(held.A.high).max()):
        basis, inverse = modal_basis(system)
        modal = _by_doubling(system.transformed(basis, inverse), period)
        if not held.A.radius.max() <= modal.A.radius.max():
            held = modal.transformed(inverse, basis)
            # Rounding leaves noise in the zeros of a cascade, which would hide that structure.
            A, B = (M.snapped(EPSILON**1.5 * np.abs(M.high).max()) for M in (held.A, held.B))
            held = system._replace(A=A, B=B, modal=modal, to_modal=inverse.high * factors)
    A = held.A.scaled(1.0 * (groups[:, None] == groups))
    return held._replace(A=A).rescaled(1 / factors)


def _by_doubling(system: ExactSystem, period: float) -> ExactSystem:
    scales = np.ravel(_balancing(system.A.high * period))
    system, n = system.rescaled(1 / scales), system.order
    size = system.A.magnitude().sum(axis=1).max() * period * ROUND_UP
    doublings = max(math.frexp(size / _VERIFIED_STEP)[1], 0)
    step = Enclosure.rational(Fraction(period) / 2**doublings)
    X = system.A * step
    tail = 2 * math.ldexp(size, -doublings) ** _TERMS / math.factorial(_TERMS + 1)
    series = _series(X, Enclosure.identity(n), Enclosure.rational)
    series += Enclosure.within(np.full((n, n), tail))
    # The held A is kept as diag(slow) + Y, so that a state that has hardly moved keeps its digits.
    held, slow = series @ Enclosure.block([[X, system.B * step]]), np.ones((n, 1))
    for _ in range(doublings):
        moved = slow * (np.abs(np.diag(held.high)) > 1 / 4)[:, None]
        held, slow = held + Enclosure.exact(moved * np.eye(n, held.shape[1])), slow - moved
        held = (
            held.scaled(slow + np.r_[slow.ravel(), np.ones(system.B.shape[1])]) + held[:, :n] @ held
        )
    A = held[:, :n] + Enclosure.exact(slow * np.eye(n))
    return system._replace(A=A, B=held[:, n:]).rescaled(scales)


def _series(X: Matrix, identity: Matrix, number: Callable[[Fraction], Matrix]) -> Matrix:
    """Sum Xᵏ/(k + 1)! over the first terms, with six products (Paterson and Stockmeyer, 1973)."""
    square = X @ X
    powers, fourth = (identity, X, square, square @ X), square @ square

    def four_terms(k: int) -> Matrix:
        factors = (number(Fraction(1, math.factorial(k + i + 1))) for i in range(4))
        return reduce(operator.add, map(operator.mul, powers, factors))

    total = four_terms(_TERMS - 4)
    for k in reversed(range(0, _TERMS - 4, 4)):
        total = four_terms(k) + fourth @ total
    return total


def _balancing(A: AnyArray) -> AnyArray:
    """Return a row of powers of two that bring each row of A near its column in size.

    This is Osborne's iteration, with half steps on all states at once so that it can be traced.
    """
    xp, sizes = namespace(A), abs(A)

    def sweep(state: tuple) -> tuple:
        count, scale, _ = state
        scaled = sizes * scale[..., None, :] / scale[..., None]
        imbalance = (scaled.sum(axis=-1) + 1) / (scaled.sum(axis=-2) + 1)
        return count + 1, scale * imbalance**0.25, xp.any(abs(xp.log2(imbalance)) > 1)

    start = 0, xp.ones(A.shape[:-1], A.dtype), True
    scale = loop_while(xp, lambda s: s[2] & (s[0] < _MAX_BALANCING_SWEEPS), sweep, start)[1]
    return xp.ldexp(xp.ones_like(scale), xp.round(xp.log2(scale)).astype(np.int32))[..., None, :]
