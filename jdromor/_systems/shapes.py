"""Checks on the shapes of a dense system's matrices, as the user gives them."""

import jax
import numpy as np
from jaxtyping import Array

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._linalg.arrays import (
    AnyArray,
    is_traced,
    namespace,
    to_device,
)
from jdromor._types import Numbers


def as_matrices(A: AnyArray, B: AnyArray, C: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    if A.ndim < 2 and A.size == 1:
        A = A.reshape(1, 1)
    if A.ndim < 2 or A.shape[-1] != A.shape[-2] or A.shape[-1] == 0:
        raise InputError(f"A has shape {A.shape}; it must be square, with at least one state.")
    n = A.shape[-1]
    if B.ndim < 2:
        B = B.reshape(1, -1) if n == 1 else B.reshape(-1, 1)
    if C.ndim < 2:
        C = C.reshape(-1, 1) if n == 1 else C.reshape(1, -1)
    for name, matrix, axis, layout in (
        ("B", B, -2, f"({n}, inputs)"),
        ("C", C, -1, f"(outputs, {n})"),
    ):
        if matrix.shape[axis] != n or 0 in matrix.shape[-2:]:
            hint = " Is it transposed?" if matrix.size and n in matrix.shape[-2:] else ""
            raise InputError(
                f"{name} has shape {matrix.shape}, but A has {n} states, so {name} must have "
                f"shape {layout}.{hint}"
            )
    return A, B, C


def as_feedthrough(given: Numbers | None, outputs: int, inputs: int) -> AnyArray:
    D = _checks.real_array("D", 0.0 if given is None else given)
    if D.ndim == 0 and not is_traced(D) and float(D) == 0:
        return np.zeros((outputs, inputs))
    if D.ndim < 2 and D.size == outputs * inputs and 1 in (outputs, inputs):
        return D.reshape(outputs, inputs)
    if D.shape[-2:] != (outputs, inputs):
        raise InputError(
            f"D has shape {D.shape}, but there are {outputs} outputs and {inputs} inputs. Give it "
            f"shape ({outputs}, {inputs}), or leave it out for zero."
        )
    return D


def with_batch_axes(matrix: AnyArray, batch: tuple[int, ...]) -> Array:
    if matrix.shape[:-2] != batch:
        matrix = namespace(matrix).broadcast_to(matrix, (*batch, *matrix.shape[-2:]))
    return matrix if isinstance(matrix, jax.Array) else to_device(matrix)
