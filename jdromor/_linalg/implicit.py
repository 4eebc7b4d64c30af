"""Stein solvers with implicit derivatives: each derivative is one more equation of its kind."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jdromor._linalg import doubling


def _stein(A: Array, F: Array, Q: Array, solve: Callable, solve_adjoint: Callable) -> Array:
    return jax.lax.custom_linear_solve(
        lambda X: X - A @ (X @ F.T),
        Q,
        lambda _, right_side: solve(right_side),
        lambda _, right_side: solve_adjoint(right_side),
    )


def lyapunov(A: Array, Q: Array) -> Array:
    """X = A X Aᵀ + Q."""
    return _stein(A, A, Q, lambda R: doubling.lyapunov(A, R), lambda R: doubling.lyapunov(A.T, R))


def sylvester(A: Array, F: Array, Q: Array) -> Array:
    """X = A X Fᵀ + Q."""
    return _stein(
        A, F, Q, lambda R: doubling.sylvester(A, F, R), lambda R: doubling.sylvester(A.T, F.T, R)
    )


def cross_observability(A: Array, powers: doubling.Powers | None, F: Array, Q: Array) -> Array:
    """Y = Aᵀ Y F + Q, through the stored squares of A if there are any."""
    if powers is None:
        return sylvester(A.T, F.T, Q)
    return _stein(
        A.T,
        F.T,
        Q,
        lambda R: doubling.sylvester_from_powers(powers, F.T, R, transpose=True),
        lambda R: doubling.sylvester_from_powers(powers, F, R),
    )


def with_derivatives_of(smooth: Callable[..., Any], value: Any, *arguments: Any) -> Any:
    """Return `value`, which equals `smooth(*arguments)` but was computed more accurately.

    Factorisations give the best values but have no derivative at repeated or zero singular
    values. Plain Gramian formulas lose digits in the value, yet are smooth everywhere. `smooth`
    runs only when a derivative is asked for.
    """

    @jax.custom_jvp
    def attach(value: Any, arguments: tuple) -> Any:
        return value

    @attach.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple:
        return attach(*primals), jax.jvp(smooth, primals[1], tangents[1])[1]

    return attach(jax.lax.stop_gradient(value), arguments)
