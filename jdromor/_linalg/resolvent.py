"""Many shifted linear systems with one matrix."""

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Complex, Float

from jdromor._linalg import doubling
from jdromor._linalg.arrays import (
    ArrayT,
    HostArray,
    Scalar,
    as_complex,
    in_any_lane,
    loop_while,
    namespace,
)
from jdromor._linalg.normal_form import Triple


class Resolvent:
    """A matrix in complex Schur form, so that each shifted solve costs O(n²)."""

    def __init__(self, A: HostArray) -> None:
        self.triangular, self.basis = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.diag(self.triangular)

    def solve(self, B: HostArray, diagonal: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return (dI − wA)⁻¹B for each pair (d, w), in the shape (states, pairs, inputs)."""
        T, diagonal, weight = self.triangular, diagonal[:, None], weight[:, None]
        solution = np.tile((self.basis.conj().T @ B)[:, None], (1, len(weight), 1))
        for i in reversed(range(len(T))):
            known = np.tensordot(T[i, i + 1 :], solution[i + 1 :], 1)
            solution[i] = (solution[i] + weight * known) / (diagonal - weight * T[i, i])
        return np.tensordot(self.basis, solution, 1)


def times_real(rows: ArrayT, matrix: ArrayT) -> ArrayT:
    """Multiply a stack of complex rows by a real matrix, in one real product."""
    xp = namespace(rows, matrix)
    parts = xp.stack([rows.real, rows.imag]).reshape(-1, len(matrix)) @ matrix
    return _complex(*parts.reshape(2, *rows.shape[:-1], -1))


def _complex(real: ArrayT, imaginary: ArrayT) -> ArrayT:
    xp = namespace(real)
    return real + 1j * imaginary if xp is np else xp.asarray(jax.lax.complex(real, imaginary))


def _by_doubling(rows: ArrayT, A: ArrayT, points: ArrayT) -> ArrayT:
    """Multiply rows by (zI − A)⁻¹ = w (I + wA)(I + w²A²)(I + w⁴A⁴)…, where w = 1/z."""
    xp, turns = namespace(rows, A, points), points.conj()[:, None, None]

    def proceed(state: tuple) -> Scalar:
        size = xp.linalg.norm(state[2])
        return (state[0] <= doubling.max_doublings(A)) & in_any_lane(size > np.finfo(A.dtype).eps)

    def step(state: tuple) -> tuple:
        count, parts, power, turns = state
        product = (parts.reshape(-1, len(A)) @ power).reshape(parts.shape)
        turned = turns.real * product + xp.stack([-turns.imag, turns.imag]) * product[::-1]
        return count + 1, parts + turned, power @ power, turns * turns

    rows = rows * turns  # the loop keeps the two parts apart, so that its products are real
    start = 0, xp.stack([rows.real, rows.imag]), A, turns
    return _complex(*loop_while(xp, proceed, step, start)[1])


def rows_at(
    C: Float[ArrayT, "p n"], A: Float[ArrayT, "n n"], points: Complex[ArrayT, " k"]
) -> Complex[ArrayT, "k p n"]:
    """Return C(zI − A)⁻¹ at points of the unit circle, for a stable A. It is differentiable."""
    xp = namespace(C, A, points)
    rows = xp.broadcast_to(as_complex(C), (len(points), *C.shape))
    if xp is np:
        return _by_doubling(rows, A, points)
    return jax.lax.custom_linear_solve(
        lambda X: points[:, None, None] * X - times_real(X, A),
        rows,
        lambda _, right_side: _by_doubling(right_side, A, points),
        lambda _, right_side: _by_doubling(right_side, A.T, points),
    )


def response_at(system: Triple[ArrayT], points: Complex[ArrayT, " k"]) -> Complex[ArrayT, "k p m"]:
    """Return C(zI − A)⁻¹B at points of the unit circle, for a stable A."""
    A, B, C = system
    if len(C) > B.shape[1]:
        return response_at(Triple(A.T, C.T, B.T), points).swapaxes(1, 2)
    return times_real(rows_at(C, A, points), B)
