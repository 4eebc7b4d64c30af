"""The function that the solver minimises, and the variables that it is a function of."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor._linalg import batched_linalg
from jdromor._linalg.arrays import AnyArray, namespace
from jdromor._linalg.normal_form import Triple
from jdromor._solver.pairs import Pair

TINY = 1e-300
"""Keeps the logarithm of an error of zero finite."""
TURN_DAMPING = 1e-2
"""Is added to the curvature of each turn. It bounds the steps of states that carry nothing."""
# The weight of the penalty on a worst case above its limit. With it, a minimum exceeds the limit by
# 1% for each per cent of nominal error that one per cent of worst case would buy.
_LIMIT_PENALTY = 100.0


class Iterate(NamedTuple):
    """A model, in the solver's variables. Any values of them give a stable model.

    Attributes:
        frame: An orthogonal matrix of size r + p, whose first r columns are the pair [Â; Ĉ]. So
            that several orders can share a compiled program, it may be padded with states whose
            rows and columns are zero.
        extra: The objective's further variables.
    """

    frame: AnyArray
    extra: AnyArray

    @classmethod
    def of(cls, pair: Pair, capacity: int, extra: AnyArray) -> "Iterate":
        """Return the iterate for a pair, padded to `capacity` states."""
        frame = namespace(*pair).hstack([namespace(*pair).vstack(pair), pair.complement()])
        return cls(padded(padded(frame, pair.order, capacity).T, pair.order, capacity).T, extra)

    def moved(self, turn: Array, change: Array) -> "Iterate":
        """Add `change` to `extra`, and turn the pair towards the other columns times `turn`.

        The turn is the Cayley transform of that p × r matrix, so the frame stays orthogonal.
        """
        half, order = turn / 2, turn.shape[1]
        pair, complement = self.frame[:, :order], self.frame[:, order:]
        if len(half) < order:  # invert on the smaller side
            damped = batched_linalg.inverse(jnp.eye(len(half)) + half @ half.T) @ half
        else:
            damped = half @ batched_linalg.inverse(jnp.eye(order) + half.T @ half)
        # Written as an increment, so that a small step leaves large states' digits alone.
        step = (complement - pair @ half.T) @ damped
        frame = jnp.hstack([pair + 2 * step, complement - 2 * (pair + step) @ half.T])
        return Iterate(frame, self.extra + change)


def padded(rows: AnyArray, order: int, capacity: int) -> AnyArray:
    """Insert rows of zeros after the first `order` rows, up to `capacity`."""
    zeros = np.zeros((capacity - order, rows.shape[1]), rows.dtype)
    return namespace(rows).vstack([rows[:order], zeros, rows[order:]])


class Fit(NamedTuple):
    """The model at an iterate, and how good it is."""

    model: Triple  # of the system's discrete equivalent
    direct: AnyArray  # D̂ − D
    cost: AnyArray  # what is minimised: the logarithm of the error, with any penalty
    error: AnyArray  # the worst case
    covariance: AnyArray  # of the worst input, for the search's choice of modes
    stale: AnyArray  # the model's poles have moved so far that the objective needs new nodes


Gradient: TypeAlias = tuple[Array, Array]
"""By the pair [Â; Ĉ], along the output-normal pairs, and by the further variables."""
Evaluator: TypeAlias = Callable[[Triple, Array], Array]
"""From a model of the discrete equivalent, and its D̂ − D, to its exact worst case."""


class Objective(eqx.Module):
    """One ball's worst case, as a function of the model.

    Attributes:
        limit: Infinite, to minimise the worst case. If it is finite, the nominal error is minimised
            instead, with a penalty on a worst case above it.
    """

    limit: AnyArray

    @abstractmethod
    def start(self, pair: Pair, capacity: int, fit: Fit | None = None) -> Iterate:
        """Return the iterate for a pair. `fit` is the pair's, if the solver has been there."""

    @abstractmethod
    def principal_axes(self, A: AnyArray, B: AnyArray, covariance: AnyArray) -> AnyArray:
        """Return the axes of a system's state, most excited first, for noise of this covariance."""

    @abstractmethod
    def fit(self, pair: Array, extra: Array, cutoff: Array) -> tuple[Fit, Gradient, tuple]:
        """Return the fit at [Â; Ĉ], its cost's gradient, and what `preconditioner` can reuse.

        The last two need not be computed if the cost is above `cutoff`.
        """

    @abstractmethod
    def smooth_fit(self, pair: Array, extra: Array, evaluate: Evaluator) -> Fit:
        """Return the fit in a form that JAX can differentiate twice, by the system and ball too."""

    @abstractmethod
    def preconditioner(self, frame: Array, fit: Fit, work: tuple) -> Array:
        """Return W with WᵀW ≈ H⁻¹, where H is the damped Gauss–Newton Hessian at the frame."""

    @abstractmethod
    def step(self, preconditioner: Array, scaled: Array) -> tuple[Array, Array]:
        """Multiply a step by Wᵀ, and return it as the arguments of `Iterate.moved`."""

    @abstractmethod
    def settling_penalty(self, A: Array) -> Array:
        """A pole near 1 could mend the steady state for free, at the price of never settling."""

    @property
    def resolution(self) -> float | None:
        """The gain in cost that an objective on fixed nodes can miss; None if it has no nodes."""
        return None

    def around(self, iterate: Iterate) -> Self:
        """Return the objective with its nodes, if it has any, fitted to this model's poles."""
        return self

    def merit(self, worst: Array, nominal: Array) -> Array:
        """Return the cost of a model with these two errors, without `settling_penalty`."""
        log_worst = jnp.log(worst + TINY)
        excess = jnp.maximum(log_worst - jnp.log(self.limit), 0)
        limited = jnp.log(nominal + 1e-12 * worst + TINY) + _LIMIT_PENALTY / 2 * excess**2
        return jnp.where(jnp.isinf(self.limit), log_worst, limited)

    def sensitivities(self, worst: Array, nominal: Array) -> tuple[Array, Array]:
        """Return s and θ with d merit = s (θ d worst + (1 − θ) d nominal)."""
        by_worst, by_nominal = jax.grad(self.merit, (0, 1))(worst, nominal)
        return by_worst + by_nominal, by_worst / (by_worst + by_nominal)
