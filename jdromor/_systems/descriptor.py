"""From Eẋ = Ax + Bu, y = Cx + Du to a system without E.

If E is singular, its algebraic equations are solved for as many variables, and these are
substituted, until the E that is left is invertible. Substituting into Eẋ differentiates the input,
so B and D become polynomials in s. The system is proper if D ends as a constant.
"""

from typing import NamedTuple

import numpy as np

from jdromor._errors import InputError
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._systems.jitter import block, cleaned, divide, jittered, others, pivots, right_divide
from jdromor._systems.probing import Response, agree, probe_points, response

_BALANCING_SWEEPS = 100
# Solving for variables that have no derivative leaves the states their meaning.
_ALGEBRAIC_PREFERENCE = 2.0**10
_PHYSICAL = "give the model in physical coordinates, where the constraints are rows of zeros in E."


class _Equations(NamedTuple):
    """Jittered. B and D hold their polynomials' coefficients side by side, the constant first."""

    E: HostArray
    A: HostArray
    B: HostArray
    C: HostArray
    D: HostArray


def without_descriptor(
    E: HostArray, A: HostArray, B: HostArray, C: HostArray, D: HostArray
) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """A, B, C and D with the same transfer function. An invertible E keeps the states."""
    if E.shape != A.shape:
        raise InputError(f"E has shape {E.shape}; it must have the shape of A, {A.shape}.")
    if _rank(E) == len(E):
        rows = np.abs(E).max(axis=1, keepdims=True)
        return np.linalg.solve(E / rows, A / rows), np.linalg.solve(E / rows, B / rows), C, D

    rows, columns = _balancing(E, A)
    E, A, B, C = rows * E * columns, rows * A * columns, rows * B, C * columns
    equations, inputs = _Equations(*jittered(E, A, B, C, D)), B.shape[1]
    try:
        while len((found := pivots(equations.E))[0]) < equations.E.shape[1]:
            equations = _substitute(equations, *found, inputs)
        new_A, new_B, new_C, new_D = _explicit(equations, inputs)
    except InputError as error:
        if E.any(axis=1).all():  # the verdict rests on cancellation
            raise InputError(
                f"{error} That is judged to rounding, which hides the constraints of a stiff "
                f"system in mixed coordinates. If it is one: {_PHYSICAL}"
            ) from None
        raise

    poles = np.linalg.eigvals(new_A)
    points = np.append(probe_points(poles, 0), probe_points(poles, 1)[::2])
    given, converted = response(A, B, C, points, E), response(new_A, new_B, new_C, points)
    # If rounding could explain the whole response, any result would agree with it.
    lost = given.values.any() and np.all(np.abs(given.values) <= given.doubt)
    if lost or not agree(given, Response(converted.values + (new_D - D), converted.doubt)):
        raise InputError(
            "E is singular, and its algebraic equations are too ill-conditioned to eliminate in "
            f"float64: the result would have a different response. To mend that, {_PHYSICAL}"
        )
    return new_A, new_B, new_C, new_D


def _rank(E: HostArray) -> int:
    """Judged after scaling, because masses and capacitances span many decades."""
    rows = np.abs(E).max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = np.abs(E / rows).max(axis=0)
    columns[columns == 0] = 1
    values = np.linalg.svd(E / rows / columns, compute_uv=False)
    return int(np.sum(values > len(E) * EPSILON * values[0]))


def _balancing(E: HostArray, A: HostArray) -> tuple[HostArray, HostArray]:
    """Powers of two that give the rows and columns of the pencil one size (Sinkhorn's sweeps)."""
    E, A = np.abs(E), np.abs(A)
    if not ((E + A).any(axis=0).all() and (E + A).any(axis=1).all()):
        raise _singular_pencil()
    rows, columns, speed = np.ones(len(E)), np.ones(len(E)), 1.0
    for _ in range(_BALANCING_SWEEPS):
        if E.any() and A.any():
            speed = float((rows @ A @ columns) / (rows @ E @ columns))
        rows = 1 / (speed * E @ columns + A @ columns)
        columns = 1 / (speed * rows @ E + rows @ A)
    return np.exp2(np.round(np.log2(rows)))[:, None], np.exp2(np.round(np.log2(columns)))


def _substitute(
    equations: _Equations, dynamic: np.ndarray, independent: np.ndarray, inputs: int
) -> _Equations:
    """Eliminate the algebraic equations that show beside an invertible block of E."""
    E, A, B, C, D = equations
    algebraic = others(dynamic, E.shape[1])
    mix = cleaned(right_divide(block(E, algebraic, independent), block(E, dynamic, independent)))
    constraint, forcing = (cleaned(one[:, algebraic] - mix @ one[:, dynamic]) for one in (A, B))
    solved = pivots(constraint * np.where(E[0].any(axis=0), 1, _ALGEBRAIC_PREFERENCE))[1]
    if len(solved) < len(algebraic):
        raise _singular_pencil()
    free = others(solved, E.shape[1])
    known = np.concatenate([constraint[..., free], forcing], axis=-1)
    solution = -cleaned(divide(constraint[..., solved], known))
    by_state, by_input = solution[..., : len(free)], solution[..., len(free) :]

    E, A, B = E[:, dynamic], A[:, dynamic], B[:, dynamic]
    same_degree, times_s = ((0, 0), (0, 0), (0, inputs)), ((0, 0), (0, 0), (inputs, 0))
    B = np.pad(B + A[..., solved] @ by_input, same_degree)
    B -= np.pad(E[..., solved] @ by_input, times_s)
    D = np.pad(D + C[..., solved] @ by_input, same_degree)
    E, A, C = (one[..., free] + one[..., solved] @ by_state for one in (E, A, C))
    return _Equations(*map(cleaned, (E, A, B, C, D)))


def _explicit(
    equations: _Equations, inputs: int
) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """Divide by E, and move the powers of s from B to D: (s − A)⁻¹ s = I + (s − A)⁻¹ A."""
    E, A, B, C, D = equations
    A, B = divide(E, A), divide(E, B)
    terms = B.shape[-1] // inputs
    Bs, Ds = np.split(B, terms, axis=-1), np.split(D, terms, axis=-1)
    for degree in range(terms - 1, 0, -1):
        if cleaned(Ds[degree])[0].any():
            raise InputError(
                "E is singular, and the system is improper: its gain grows without limit, as "
                f"s^{degree} (in discrete time, it depends on future inputs). No state-space "
                "model can match that. Choose other outputs, or add a low-pass filter to the "
                "inputs."
            )
        Bs[degree - 1] = cleaned(Bs[degree - 1] + A @ Bs[degree])
        Ds[degree - 1] = Ds[degree - 1] + C @ Bs[degree]
    if not A.size:
        raise InputError(
            "E is singular, and every equation is algebraic: the system is a constant gain. Give "
            "a system with poles."
        )
    return cleaned(A)[0], Bs[0][0], C[0], cleaned(Ds[0])[0]


def _singular_pencil() -> InputError:
    return InputError(
        "E and A form a singular pencil: sE − A is singular for every s, so the equations do not "
        "determine the state. Look for a repeated or missing equation, or a node with no ground."
    )
