"""Stein equations by Smith's doubling: X ← X + A X Fᵀ, A ← A², F ← F².

Only products and QR are used, so everything here lowers for any accelerator.
"""

import functools
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float

from jdromor._linalg.arrays import (
    AnyArray,
    ArrayT,
    Scalar,
    State,
    in_any_lane,
    loop_while,
    namespace,
    round_up,
)
from jdromor._linalg.batched_linalg import triangular_factor

_precision = functools.cache(np.finfo)

# Up to this many states, the overhead of a product outweighs its arithmetic.
_SMALL = 128


def max_doublings(matrix: AnyArray) -> int:
    """Return the number of squarings past which rounding could make a marginal matrix decay."""
    return int(_precision(matrix.dtype).nmant) - 2


def _negligible(matrix: AnyArray) -> float:
    return float(_precision(matrix.dtype).eps)


def _squared_norm(matrix: ArrayT) -> ArrayT:
    xp = namespace(matrix)
    return xp.vdot(matrix, matrix) if xp is np else (matrix * matrix).sum()


def _norm(matrix: ArrayT) -> ArrayT:
    return _squared_norm(matrix) ** 0.5


class Decay(NamedTuple):
    """Whether a matrix's powers vanish, after how many squarings, and how large they grow."""

    stable: AnyArray
    doublings: int | AnyArray
    peak: AnyArray  # the largest Frobenius norm among the squares


def lyapunov_with_decay(
    A: Float[ArrayT, "n n"], Q: Float[ArrayT, "n n"]
) -> tuple[Float[ArrayT, "n n"], Decay]:
    """Solve X = A X Aᵀ + Q, and report how the powers of A behaved on the way."""
    return _square_until_negligible(namespace(A, Q), A, Q)


def decay(A: Float[ArrayT, "n n"]) -> Decay:
    """Square A until it vanishes, overflows or runs out of steps."""
    return _square_until_negligible(namespace(A), A, None)[1]


def _square_until_negligible(xp: ModuleType, A: AnyArray, Q: State) -> tuple[State, Decay]:
    """Square A repeatedly. Unless Q is None, sum the series Σ Aᵏ Q (Aᵀ)ᵏ on the way."""

    def proceed(state: tuple) -> Scalar:
        count, _, _, size, _ = state
        return (count < max_doublings(A)) & (size * size > _negligible(A)) & xp.isfinite(size)

    def step(state: tuple) -> tuple:
        count, X, power, _, peak = state
        square = power @ power
        size = _norm(square)
        X = None if Q is None else X + power @ X @ power.T
        return count + 1, X, square, size, xp.fmax(peak, size)

    count, X, _, size, peak = loop_while(xp, proceed, step, (0, Q, A, _norm(A), _norm(A)))
    return X, Decay(size <= _negligible(A) ** 0.5, count, peak)


def lyapunov(A: ArrayT, Q: ArrayT) -> ArrayT:
    """Solve X = A X Aᵀ + Q, for a stable A."""

    def proceed(state: tuple) -> Scalar:
        count, _, power = state
        return (count < max_doublings(A)) & in_any_lane(_squared_norm(power) > _negligible(A))

    def step(state: tuple) -> tuple:
        count, X, power = state
        return count + 1, X + power @ X @ power.T, power @ power

    return loop_while(namespace(A, Q), proceed, step, (0, Q, A))[1]


def sylvester(
    A: Float[ArrayT, "n n"], F: Float[ArrayT, "r r"], Q: Float[ArrayT, "n r"]
) -> Float[ArrayT, "n r"]:
    """Solve X = A X Fᵀ + Q, for stable A and F."""

    def proceed(state: tuple) -> Scalar:
        count, _, left, right = state
        return (count < max_doublings(A)) & (_norm(left) * _norm(right) > _negligible(A))

    def step(state: tuple) -> tuple:
        count, X, left, right = state
        return count + 1, X + left @ X @ right.T, left @ left, right @ right

    return loop_while(namespace(A, F, Q), proceed, step, (0, Q, A, F))[1]


class Powers(NamedTuple):
    """A, A², A⁴, … with their norms. Slots after the last power that matters hold zeros."""

    matrices: Float[AnyArray, "slots n n"]
    sizes: Float[AnyArray, " slots"]

    @property
    def used(self) -> int:
        return int(np.count_nonzero(self.sizes))

    @property
    def T(self) -> "Powers":
        return Powers(self.matrices.mT, self.sizes)

    def decay(self) -> Decay:
        """Return what the function `decay` would find, from the stored norms."""
        sizes = np.asarray(self.sizes)
        doublings = int(np.count_nonzero(sizes > _negligible(sizes) ** 0.5))
        stable = doublings < max_doublings(sizes) and bool(np.isfinite(sizes).all())
        return Decay(np.array(stable), doublings, np.array(sizes.max()))


@np.errstate(over="ignore", invalid="ignore")
def powers_of(A: Float[np.ndarray, "n n"]) -> Powers:
    """Return all the repeated squares of a stable A that are not negligible.

    The number of slots comes from a short list, so that different systems of one size share
    compiled code. Untouched slots of a large array take no memory.
    """
    matrices = np.zeros((max_doublings(A), *A.shape))
    sizes = np.zeros(len(matrices))
    power, count = A, 0
    while count < len(matrices) and not (size := _norm(power)) <= _negligible(A):
        matrices[count], sizes[count], count = power, size, count + 1
        if not _negligible(A) ** 0.5 < size < np.inf:  # the next one is negligible, or useless
            break
        power = power @ power
    slots = slots_for(A, count)
    return Powers(matrices[:slots], sizes[:slots])


def traced_powers(A: Float[Array, "n n"]) -> Powers:
    """Return the repeated squares of a stable A whose values are not known."""
    slots = max_doublings(A)

    def step(state: tuple) -> tuple:
        count, power, (matrices, sizes) = state
        found = Powers(matrices.at[count].set(power), sizes.at[count].set(_norm(power)))
        return count + 1, power @ power, found

    def proceed(state: tuple) -> Scalar:
        return (state[0] < slots) & (_norm(state[1]) > _negligible(A))

    empty = Powers(jnp.zeros((slots, *A.shape), A.dtype), jnp.zeros(slots, A.dtype))
    return loop_while(jnp, proceed, step, (0, A, empty))[2]


def slots_for(A: AnyArray, used: int) -> int:
    """Return the length of a `Powers` that holds `used` squares of a matrix like A."""
    return max_doublings(A) if len(A) <= _SMALL else max(20, round_up(used, 10))


def sylvester_from_powers(
    powers: Powers,
    F: Float[ArrayT, "r r"],
    Q: Float[ArrayT, "n r"],
    *,
    transpose: bool = False,
    done: int = 0,
) -> Float[ArrayT, "n r"]:
    """Solve X = A X Fᵀ + Q (or Aᵀ X Fᵀ + Q) in O(n² r) a step, given the squares of A.

    `done` counts the doublings that F and Q have been through already.
    """
    xp = namespace(powers.matrices, F, Q)
    slots = len(powers.sizes)

    def proceed(state: tuple) -> Scalar:
        count, _, right = state
        left_size = powers.sizes[xp.minimum(count, slots - 1)]
        return (count < slots) & in_any_lane(left_size * _norm(right) > _negligible(F))

    def step(state: tuple) -> tuple:
        count, X, right = state
        left = powers.matrices[count]
        return count + 1, X + (right @ X) @ (left if transpose else left.T), right @ right

    # Solve for Xᵀ: XLA's products are faster with the short side first.
    return loop_while(xp, proceed, step, (done, Q.T, F))[1].T


def _free_responses(A: ArrayT, C: ArrayT, rows: int) -> tuple[ArrayT, ArrayT, int]:
    """Return [C; CA; CA²; …] with at least so many rows, the next power, and the doublings."""
    count = 0
    while len(C) < rows:
        C, A, count = namespace(A, C).concatenate([C, C @ A]), A @ A, count + 1
    return C, A, count


class Tables(NamedTuple):
    """What the cross Gramians of one system with many models share."""

    powers: Powers  # of Aᵀ: the layout in which XLA is faster on the longer, adjoint solve
    responses: AnyArray  # the first rows of [C; CA; CA²; …]
    excitations: AnyArray  # the first columns of [B, AB, A²B, …], transposed


def tabulate(transposed: Powers, B: ArrayT, C: ArrayT) -> Tables:
    """Return the tables of the system (A, B, C), given the squares of Aᵀ."""
    rows = len(B) if len(B) > _SMALL else 0  # on a small system, these rows only add compiling
    responses = _responses_from(transposed.T, C, rows)[0]
    return Tables(transposed, responses, _responses_from(transposed, B.T, rows)[0])


def _responses_from(powers: Powers, C: ArrayT, rows: int) -> tuple[ArrayT, int]:
    """Return [C; CA; CA²; …] with at least so many rows, and the doublings, from known squares."""
    count = 0
    while len(C) < rows:
        C, count = namespace(C).concatenate([C, C @ powers.matrices[count]]), count + 1
    return C, count


def factor_from_powers(powers: Powers, C: Float[np.ndarray, "p n"]) -> Float[np.ndarray, "n n"]:
    """Return a square factor L of the observability Gramian LᵀL, given the squares of A."""
    responses, done = _responses_from(powers, C, C.shape[1])
    factor = np.asarray(np.linalg.qr(responses, mode="r"))
    for power in powers.matrices[done : powers.used]:
        factor = updated_factor(factor, factor @ power)
    return factor


def weighted_gramian(
    powers: Powers, C: Float[np.ndarray, "p n"], weights: Sequence[float]
) -> Float[np.ndarray, "n n"]:
    """Return Σ wₖ (Aᵀ)ᵏ CᵀC Aᵏ, with one weight for each block of steps: 0, 1, 2–3, 4–7, …"""
    blocks = min(int(np.count_nonzero(weights)) - 1, powers.used)
    responses, done = _responses_from(powers, C, min(C.shape[1], len(C) * 2**blocks))
    counts = len(C) * np.r_[1, 2 ** np.arange(done)]
    scaled = responses * np.repeat(np.sqrt(weights[: done + 1]), counts)[:, None]
    total, plain = scaled.T @ scaled, responses.T @ responses
    for i in range(done, blocks):
        block = powers.matrices[i].T @ plain @ powers.matrices[i]
        plain, total = plain + block, total + weights[i + 1] * block
    return total


def cross_observability(
    tables: Tables, F: Float[ArrayT, "r r"], H: Float[ArrayT, "p r"]
) -> Float[ArrayT, "n r"]:
    """Solve Y = Aᵀ Y F + CᵀH. As CᵀH has low rank, one product does the first doublings."""
    responses, power, done = _free_responses(F, H, len(tables.responses))
    head = namespace(F).matmul(responses.T, tables.responses).T
    return sylvester_from_powers(tables.powers, power.T, head, done=done)


def updated_factor(triangle: ArrayT, below: ArrayT) -> ArrayT:
    """Return the R of the QR decomposition of a triangle with more rows stacked below it."""
    xp = namespace(triangle, below)
    if xp is np:  # LAPACK can use the structure, at a third of the cost
        return scipy.linalg.lapack.dtpqrt(0, min(32, len(triangle)), triangle, below)[0]
    return triangular_factor(xp.concatenate([triangle, below]))


def cross_controllability(
    tables: Tables, F: Float[ArrayT, "r r"], G: Float[ArrayT, "r m"]
) -> Float[ArrayT, "n r"]:
    """Solve X = A X Fᵀ + BGᵀ. As BGᵀ has low rank, one product does the first doublings."""
    excitations, power, done = _free_responses(F.T, G.T, len(tables.excitations))
    head = namespace(F).matmul(excitations.T, tables.excitations).T
    return sylvester_from_powers(tables.powers, power.T, head, transpose=True, done=done)


def gramian_factor(A: Float[ArrayT, "n n"], C: Float[ArrayT, "p n"]) -> Float[ArrayT, "n n"]:
    """Return a square L with LᵀL = Σ (Aᵀ)ᵏ CᵀC Aᵏ, found without forming that Gramian.

    Small directions keep the digits that squaring would lose.
    """
    xp = namespace(A, C)
    factor, power, count = _free_responses(A, C, len(A))

    def proceed(state: tuple) -> Scalar:
        count, _, power = state
        return (count <= max_doublings(A)) & in_any_lane(_norm(power) > _negligible(A))

    def step(state: tuple) -> tuple:
        count, factor, power = state
        return count + 1, updated_factor(factor, factor @ power), power @ power

    return loop_while(xp, proceed, step, (count, triangular_factor(factor), power))[1]


def bounded_real(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray) -> np.ndarray:
    """Return the stabilising solution of the bounded-real Riccati equation.

    That is X = AᵀXA + CᵀC + KᵀRK, with R = I − DᵀD − BᵀXB and RK = BᵀXA + DᵀC. The method is the
    structure-preserving doubling algorithm. If the system's gain reaches 1, X is meaningless.
    """
    inverse = np.linalg.inv(np.eye(B.shape[1]) - D.T @ D)
    through = D.T @ C

    def step(state: tuple) -> tuple:
        count, power, dual, X = state
        first, second = np.hsplit(
            np.linalg.solve(np.eye(len(X)) - dual @ X, np.hstack([power, dual])), 2
        )
        return count + 1, power @ first, dual + power @ second @ power.T, X + power.T @ X @ first

    def proceed(state: tuple) -> Scalar:
        return state[0] < max_doublings(A) and _negligible(A) ** 0.5 < _norm(state[1]) < np.inf

    start = 0, A + B @ inverse @ through, B @ inverse @ B.T, C.T @ C + through.T @ inverse @ through
    X = loop_while(np, proceed, step, start)[3]
    return (X + X.T) / 2
