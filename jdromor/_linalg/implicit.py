"""Stein solvers with implicit derivatives: each derivative is one more equation of its kind."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float, PyTree

from jdromor._errors import InputError
from jdromor._linalg import doubling
from jdromor._linalg.arrays import State
from jdromor._precision import standard_promotion

_Solver = Callable[[Array], Array]


def _stein(A: Array, F: Array, Q: Array, solve: _Solver, solve_adjoint: _Solver) -> Array:
    return jax.lax.custom_linear_solve(
        lambda X: X - A @ (X @ F.T),
        Q,
        lambda _, right_side: solve(right_side),
        lambda _, right_side: solve_adjoint(right_side),
    )


def lyapunov(A: Float[Array, "n n"], Q: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Solve X = A X Aᵀ + Q, for a stable A."""
    return _stein(A, A, Q, lambda R: doubling.lyapunov(A, R), lambda R: doubling.lyapunov(A.T, R))


def sylvester(
    A: Float[Array, "n n"], F: Float[Array, "r r"], Q: Float[Array, "n r"]
) -> Float[Array, "n r"]:
    """Solve X = A X Fᵀ + Q, for stable A and F."""
    return _stein(
        A, F, Q, lambda R: doubling.sylvester(A, F, R), lambda R: doubling.sylvester(A.T, F.T, R)
    )


@jax.custom_jvp
def cross_observability(A: Array, tables: doubling.Tables, F: Array, H: Array) -> Array:
    """Solve Y = Aᵀ Y F + CᵀH, for the constant pair (A, C) that was tabulated."""
    return doubling.cross_observability(tables, F, H)


@cross_observability.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (A, tables, F, H), (_, _, dF, dH) = primals, tangents
    Y, C = cross_observability(*primals), tables.responses[: len(H)]
    change = _stein(  # of Yᵀ, to keep the short side first
        F.T,
        A.T,
        dF.T @ (Y.T @ A) + dH.T @ C,
        lambda R: doubling.sylvester_from_powers(tables.powers, F.T, R.T).T,
        lambda R: doubling.sylvester_from_powers(tables.powers, F, R.T, transpose=True).T,
    )
    return Y, change.T


def with_derivatives_of(smooth: Callable[..., State], value: State, *arguments: PyTree) -> State:
    """Return `value`, which equals `smooth(*arguments)` but was computed more accurately.

    Factorisations give the best values but have no derivative at repeated or zero singular
    values. Plain Gramian formulas lose digits in the value, yet are smooth everywhere. `smooth`
    runs only when a derivative is asked for, so it must not close over a tracer.
    """

    @jax.custom_jvp
    def attach(value: State, arguments: tuple) -> State:
        return value

    @functools.partial(attach.defjvp, symbolic_zeros=True)
    @standard_promotion()
    def _(primals: tuple, tangents: tuple) -> tuple:
        return attach(*primals), _jvp(smooth, primals[1], tangents[1])

    return attach(jax.lax.stop_gradient(value), arguments)


@jax.custom_jvp
def undefined_where(condition: Array, value: Array) -> Array:
    """Return the value. Where the condition holds, a derivative that passes through it is NaN."""
    return value


@undefined_where.defjvp
@standard_promotion()
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    def spoil(_: object, change: Array) -> Array:
        # Traced code cannot raise. A zero stays zero, so that other outputs keep their derivatives.
        return jnp.where(primals[0] & jnp.any(change != 0), jnp.nan, change)

    change = jax.lax.custom_linear_solve(lambda x: x, tangents[1], spoil, symmetric=True)
    return undefined_where(*primals), change


def undefined_by(condition: Array, tree: PyTree) -> Array:
    """Return 0. Where the condition holds, its derivative by any leaf of the tree is NaN."""
    leaves = jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(tree)])
    probe = jnp.sin(jnp.arange(1.0, len(leaves) + 1)) @ jnp.where(condition, leaves, 0)
    return with_derivatives_of(undefined_where, 0.0 * condition, condition, probe)


@jax.custom_jvp
def differentiable_once(zero: Array, condition: Array | bool = True) -> Array:
    """Return zeros with their first derivative. Where the condition holds, their second is NaN."""
    return zero


@differentiable_once.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    def identity(change: Array) -> Array:  # but its own derivative is NaN, unless the change is 0
        return change + undefined_where(jnp.asarray(primals[1]), primals[0] * change)

    change = jax.lax.custom_linear_solve(identity, tangents[0], lambda _, x: x, symmetric=True)
    return primals[0], change


def without_derivative(tree: State, message: str) -> State:
    """Return the tree, or raise `InputError` if it is being differentiated."""
    identity = jax.custom_jvp(lambda tree: tree)

    @identity.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple:
        raise InputError(message)

    return identity(tree)


def held_fixed(function: Callable[..., State], free: tuple, held: tuple) -> State:
    """Return `function(*free, *held)`, with a first derivative that goes through `free` alone.

    That is the whole derivative where `held` minimises the function. Higher derivatives do go
    through `held`, as they must.
    """

    @jax.custom_jvp
    def call(free: tuple, held: tuple) -> State:
        return function(*free, *held)

    @functools.partial(call.defjvp, symbolic_zeros=True)
    @standard_promotion()
    def _(primals: tuple, tangents: tuple) -> tuple:
        change = _jvp(lambda free: function(*free, *primals[1]), primals[:1], tangents[:1])
        return call(*primals), change

    return call(free, held)


def root_at_zero(function: Callable[[Array], Array], zero: Array, solve: Callable) -> Array:
    """Return `zero`, a root of a gradient, with derivatives by what the function closes over.

    `solve(H, b)` solves a symmetric system. Unlike `jax.lax.custom_root`, this does not
    differentiate by constants, which costs compilation and can give 0 × ∞. Under `vmap`, `zero`
    must be mapped if the function is.
    """
    closed = jax.make_jaxpr(function)(zero)

    def value(x: Array, constants: list) -> Array:
        return jax.core.eval_jaxpr(closed.jaxpr, constants, x)[0]

    root = jax.custom_jvp(lambda zero, constants: zero)

    @functools.partial(root.defjvp, symbolic_zeros=True)
    @standard_promotion()
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        x = root(*primals)
        change = _jvp(functools.partial(value, x), primals[1:], tangents[1:])
        hessian = jax.linearize(lambda x: value(x, primals[1]), x)[1]
        return x, -jax.lax.custom_linear_solve(hessian, change, solve, symmetric=True)

    return root(zero, closed.consts)


def _jvp(function: Callable[..., State], primals: tuple, tangents: tuple) -> State:
    """Return the function's tangent, without differentiating by the leaves that have none."""
    leaves, structure = jax.tree.flatten(primals)
    changes = jax.tree.leaves(tangents)
    moving = [i for i, one in enumerate(changes) if not isinstance(one, SymbolicZero)]

    def of_moving(*values: Array) -> State:
        replaced = dict(enumerate(leaves)) | dict(zip(moving, values, strict=True))
        return function(*jax.tree.unflatten(structure, replaced.values()))

    return jax.jvp(of_moving, [leaves[i] for i in moving], [changes[i] for i in moving])[1]
