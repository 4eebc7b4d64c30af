"""From Eẋ = Ax + Bu, y = Cx + Du to a system without E.

If E is singular, its algebraic equations are solved for as many variables, and these are
substituted, until the E that is left is invertible. Substituting into Eẋ differentiates the input,
so B and D become polynomials in s. The system is proper if D ends as a constant.

The elimination runs twice: on jittered matrices, to decide the ranks, and then on enclosures.
"""

from __future__ import annotations

import itertools
import operator
from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor._errors import InputError
from jdromor._linalg import batched_linalg
from jdromor._linalg.arrays import EPSILON, AnyArray, HostArray, equilibration, known_value
from jdromor._linalg.enclosure import Enclosure, VerificationError
from jdromor._systems.deflation import slow_part
from jdromor._systems.jitter import (
    Matrix,
    block,
    cleaned,
    divide,
    jittered,
    others,
    pivots,
    right_divide,
)
from jdromor._systems.origin import ExactSystem, Origin
from jdromor._systems.probing import (
    AGREEMENT,
    ProbedResponse,
    agree,
    discrepancy,
    probe_points,
    response,
)

_BALANCING_SWEEPS = 100
# Beyond this condition number of E, even the float64 matrices are worth dividing in 30 digits.
_WELL_CONDITIONED = 1e4
# Solving for variables that have no derivative leaves the states their meaning.
_ALGEBRAIC_PREFERENCE = 2.0**10
_PHYSICAL = "give the model in physical coordinates, where the constraints are rows of zeros in E."


class _Equations(NamedTuple, Generic[Matrix]):
    """B and D are polynomials in s, as lists of coefficients with the constant first."""

    E: Matrix
    A: Matrix
    B: list[Matrix]
    C: Matrix
    D: list[Matrix]


class _Pivots(NamedTuple):
    """The choices in one round of elimination."""

    dynamic: np.ndarray  # the rows of a largest invertible block of E
    independent: np.ndarray  # its columns
    solved: np.ndarray  # the variables for which the other equations are solved


def without_descriptor(E: HostArray, given: Origin) -> Origin:
    """Return an A, B, C and D with the same transfer function. An invertible E keeps the states."""
    A, B, C, D = given.matrices
    if np.array_equal(E, np.eye(len(E))):
        return given
    if (condition := condition_number(E)) == np.inf:
        return _eliminate(E, given)
    rows = np.abs(E).max(axis=1, keepdims=True)
    divided = np.linalg.solve(E / rows, A / rows), np.linalg.solve(E / rows, B / rows), C, D
    result = given.then(partial(_enclose, E, []), divided)
    return result if condition <= _WELL_CONDITIONED else Origin.of(result.exact)


def condition_number(E: HostArray) -> float:
    """Return E's condition number in the best units; infinity if it is singular to rounding."""
    rows, columns = equilibration(E)
    values = np.linalg.svd(rows * E * columns, compute_uv=False)
    return float(values[0] / values[-1]) if values[-1] > len(E) * EPSILON * values[0] else np.inf


def divide_traced(E: AnyArray, *matrices: AnyArray) -> list[Array]:
    """Return E⁻¹ times each matrix, under JAX's transformations. A singular E gives NaN."""
    if (known := known_value(E)) is not None and condition_number(known) == np.inf:
        raise InputError(
            "E, or the mass matrix, is singular. Its algebraic equations cannot be eliminated "
            "under jit, grad or vmap: eliminate them by hand, or build the system outside."
        )
    rows, columns = equilibration(jax.lax.stop_gradient(jnp.asarray(E)))
    inverse = batched_linalg.inverse(rows * E * columns)
    # A factor, unlike a choice between two values, makes the derivatives NaN too.
    inverse *= jnp.where(
        jnp.abs(inverse).max() * len(E) * jnp.finfo(rows.dtype).eps < 1, 1, jnp.nan
    )
    return [columns.T * (inverse @ (rows * matrix)) for matrix in matrices]


def _eliminate(E: HostArray, given: Origin) -> Origin:
    """Choose the pivots with jitter, and then repeat the elimination in verified arithmetic."""
    A, B, C, D = given.matrices
    rows, columns = _balancing(E, A)
    E, A, B, C = rows * E * columns, rows * A * columns, rows * B, C * columns
    e, a, b, c, d = jittered(E, A, B, C, D)
    equations, rounds, states = _Equations(e, a, [b], c, [d]), [], np.arange(len(E))
    try:
        while len((found := pivots(equations.E))[0]) < equations.E.shape[1]:
            _, constraint, *forcing = _algebraic_equations(equations, *found)
            preference = np.where(equations.E[0].any(axis=0), 1, _ALGEBRAIC_PREFERENCE)
            rounds.append(_Pivots(*found, solved=pivots(constraint * preference)[1]))
            if len(rounds[-1].solved) < constraint.shape[1]:
                raise _singular_pencil()
            equations = _substitute(equations, rounds[-1], constraint, forcing)
            states = np.delete(states, rounds[-1].solved)
        new_A, new_B, new_C, new_D = _proper_part(*_explicit(equations))
    except InputError as error:
        if E.any(axis=1).all():  # the verdict rests on cancellation
            raise InputError(
                f"{error} That is judged to rounding, which hides the constraints of a stiff "
                f"system in mixed coordinates. If it is one: {_PHYSICAL}"
            ) from None
        raise

    step = partial(_enclose_balanced, E, rounds, rows, columns)
    exact = given.then(step, (new_A, new_B, new_C, new_D)).exact
    if not exact.unproved:
        # A feedthrough that cancels to rounding would otherwise let white noise through.
        return Origin((*exact.rounded(), np.where(new_D == 0, 0, exact.D.high)), exact)

    poles = np.linalg.eigvals(new_A)
    points = np.append(probe_points(poles, 0), probe_points(poles, 1)[::2])
    wanted = response(A, B, C, points, E)

    def probed(A: HostArray, B: HostArray, C: HostArray) -> ProbedResponse:
        values, uncertainty = response(A, B, C, points)
        return ProbedResponse(values + (new_D - D), uncertainty)

    converted = probed(new_A, new_B, new_C)
    # If rounding could explain the whole response, any result would agree with it.
    lost = wanted.values.any() and np.all(np.abs(wanted.values) <= wanted.uncertainty)
    if lost or not agree(wanted, converted):
        raise InputError(
            "E is singular, and its algebraic equations are too ill-conditioned to eliminate in "
            f"float64: the result would have a different response. To mend that, {_PHYSICAL}"
        )
    # Making E singular can change the response far more than rounding did. Deflation does not.
    missed = discrepancy(wanted, converted)
    deflated = slow_part(E, A, B, C, states) if missed > AGREEMENT else None
    if deflated and discrepancy(wanted, probed(*deflated)) < missed:
        exact = ExactSystem.of(*deflated, new_D)._replace(unproved=exact.unproved)
    return Origin.of(exact)


def _enclose_balanced(
    E: HostArray, rounds: list[_Pivots], rows: HostArray, columns: HostArray, given: ExactSystem
) -> ExactSystem:
    A, B, C = given.A.scaled(rows * columns), given.B.scaled(rows), given.C.scaled(columns)
    return _enclose(E, rounds, given._replace(A=A, B=B, C=C))


def _enclose(E: HostArray, rounds: list[_Pivots], given: ExactSystem) -> ExactSystem:
    """Eliminate and divide in verified arithmetic. All that is left out must vanish in it."""
    equations = _Equations(Enclosure.exact(E), given.A, [given.B], given.C, [given.D])
    for choice in rounds:
        rest, constraint, *forcing = _algebraic_equations(equations, *choice[:2])
        if rest.high.any():
            raise VerificationError("E is singular only to rounding, and was taken as singular")
        equations = _substitute(equations, choice, constraint, forcing)
    A, B, C, (D, *derivatives) = _explicit(equations)
    if any(term.high.any() for term in derivatives):
        raise VerificationError("the system is proper only to rounding, and was taken as proper")
    return given._replace(A=A, B=B, C=C, D=D)


def _balancing(E: HostArray, A: HostArray) -> tuple[HostArray, HostArray]:
    """Find powers of two that give the pencil's rows and columns one size, by Sinkhorn's sweeps."""
    unit = np.frexp(max(np.abs(E).max(), np.abs(A).max()))[1]  # keeps the sums from overflowing
    E, A = np.ldexp(np.abs(E), -unit), np.ldexp(np.abs(A), -unit)
    if not ((E + A).any(axis=0).all() and (E + A).any(axis=1).all()):
        raise _singular_pencil()
    rows, columns, speed = np.ones(len(E)), np.ones(len(E)), 1.0
    for _ in range(_BALANCING_SWEEPS):
        if E.any() and A.any():
            speed = float((rows @ A @ columns) / (rows @ E @ columns))
        rows = 1 / (speed * E @ columns + A @ columns)
        columns = 1 / (speed * rows @ E + rows @ A)
    return np.exp2(np.round(np.log2(rows)) - unit)[:, None], np.exp2(np.round(np.log2(columns)))


def _algebraic_equations(
    equations: _Equations[Matrix], dynamic: np.ndarray, independent: np.ndarray
) -> list[Matrix]:
    """Return the other rows of E, A and B, less the mix of dynamic rows that cancels them in E."""
    E, A, B, _, _ = equations
    algebraic = others(dynamic, E.shape[-1])
    mix = cleaned(right_divide(block(E, algebraic, independent), block(E, dynamic, independent)))
    return [
        cleaned(one[..., algebraic, :] - mix @ one[..., dynamic, :])
        for one in itertools.chain((E, A), B)
    ]


def _substitute(
    equations: _Equations[Matrix], choice: _Pivots, constraint: Matrix, forcing: list[Matrix]
) -> _Equations[Matrix]:
    """Solve 0 = constraint x + forcing(s) u for some variables, and substitute them."""
    E, A, B, C, D = equations
    dynamic, _, solved = choice
    free = others(solved, E.shape[-1])
    by_state = cleaned(divide(constraint[..., solved], constraint[..., free]))
    by_input = [cleaned(divide(constraint[..., solved], term)) for term in forcing]
    E, A, B = E[..., dynamic, :], A[..., dynamic, :], [term[..., dynamic, :] for term in B]
    B = [term - A[..., solved] @ u for term, u in zip(B, by_input, strict=True)]
    D = [term - C[..., solved] @ u for term, u in zip(D, by_input, strict=False)]
    D += [-(C[..., solved] @ u) for u in by_input[len(D) :]]
    rates = [E[..., solved] @ u for u in by_input]  # these are multiplied by s
    B[1:] = list(map(operator.add, B[1:], rates)) + rates[-1:]
    E, A, C = (cleaned(one[..., free] - one[..., solved] @ by_state) for one in (E, A, C))
    return _Equations(E, A, list(map(cleaned, B)), C, list(map(cleaned, D)))


def _explicit(equations: _Equations[Matrix]) -> tuple[Matrix, Matrix, Matrix, list[Matrix]]:
    """Divide by E, and move the powers of s from B to D: (s − A)⁻¹ s = I + (s − A)⁻¹ A."""
    E, A, B, C, D = equations
    A, last, D = divide(E, A), divide(E, B[-1]), list(D)
    for degree in reversed(range(len(B) - 1)):
        D[degree], last = D[degree] + C @ last, cleaned(divide(E, B[degree]) + A @ last)
    return cleaned(A), last, C, list(map(cleaned, D))


def _proper_part(A: HostArray, B: HostArray, C: HostArray, D: list[HostArray]) -> list[HostArray]:
    """Return the matrices without their jittered copies, if they form a state-space system."""
    if degree := max((k for k, term in enumerate(D) if term[0].any()), default=0):
        raise InputError(
            "E is singular, and the system is improper: its gain grows without limit, as "
            f"s^{degree} (in discrete time, it depends on future inputs). No state-space "
            "model can match that. Choose other outputs, or add a low-pass filter to the inputs."
        )
    if not A.size:
        raise InputError(
            "E is singular, and every equation is algebraic: the system is a constant gain. Give "
            "a system with poles."
        )
    return [A[0], B[0], C[0], D[0][0]]


def _singular_pencil() -> InputError:
    return InputError(
        "E and A form a singular pencil: sE − A is singular for every s, so the equations do not "
        "determine the state. Look for a repeated or missing equation, or a node with no ground."
    )
