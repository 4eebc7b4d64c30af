"""The local solver: one descent, or several with new quadrature nodes between them."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdromor._precision import standard_promotion
from jdromor._solver.descent import Descent, Point, Solver, choose, descend
from jdromor._solver.objective import Iterate, Objective


@standard_promotion()
def solve(objective: Objective, start: Iterate, order: int, solver: Solver) -> Descent:
    """Descend from `start`, a model of `order` states with any padding, to a local minimum.

    It has no derivative of its own. sensitivity.py gives the minimum one.
    """
    history, taken = jnp.zeros(solver.history_length), jnp.zeros((), int)
    if objective.resolution is None:
        return descend(objective, start, order, solver, history, taken)[0]
    return _solve_with_regridding(objective, start, order, solver, history)


class _Round(NamedTuple):
    found: Descent  # where the latest descent ended, by the verdict of its own nodes
    trusted: Descent  # the best point that nodes fitted to it have confirmed
    tolerance: Array
    allowance: Array  # of steps, for the next descent
    spent: Array
    setbacks: Array
    finished: Array


def _solve_with_regridding(
    objective: Objective, start: Iterate, order: int, solver: Solver, history: Array
) -> Descent:
    """Solve on fixed quadrature nodes, then refit them to the new poles, until that gains nothing.

    The cost on the old nodes is biased low, so a descent counts only if the cost on the new ones
    has fallen. The tolerance starts at the objective's resolution. It is tightened towards the
    solver's for as long as old and new nodes agree that closely.
    """

    @jax.jit  # so that it is traced only once
    def on_new_nodes(iterate: Iterate, limits: tuple, *record: Array) -> tuple[Descent, Point]:
        local = dataclasses.replace(solver, max_steps=limits[0], tolerance=limits[1])
        return descend(objective.around(iterate), iterate, order, local, *record)

    def next_round(state: _Round) -> _Round:
        before, left = state.found, solver.max_steps - state.spent
        limits = jnp.minimum(left, state.allowance), state.tolerance
        found, first = on_new_nodes(before.best.iterate, limits, before.history, before.steps)
        is_first = state.spent == 0
        confirmed = is_first | (first.fit.cost < state.trusted.best.fit.cost)
        gain = first.fit.cost - found.best.fit.cost
        settled = confirmed & ~(gain >= solver.worth_new_rule * state.tolerance)
        disagreement = jnp.where(is_first, 0, jnp.abs(first.fit.cost - before.best.fit.cost))
        finer = jnp.maximum(solver.tolerance, jnp.maximum(disagreement, state.tolerance / 1000))
        tighten = settled & (finer < state.tolerance / 9) & jnp.isfinite(gain)
        spent = state.spent + jnp.maximum(found.steps - before.steps, 1)
        finished = settled & ~tighten
        # A start that is only being ranked needs no confirmation.
        ranked = (solver.tolerance > 1e-5) & (~found.best.fit.stale | (spent >= solver.max_steps))
        ranked &= found.converged | (found.steps - before.steps < state.allowance)
        # Another optimiser may gain nothing because it has not moved.
        converged = found.converged | (finished & (solver.optimizer is None) & (left > 0))
        return _Round(
            found._replace(converged=converged & jnp.isfinite(gain)),
            choose(confirmed, found._replace(best=first, steps=before.steps), state.trusted),
            jnp.where(tighten, finer, state.tolerance),
            jnp.where(confirmed, state.allowance, jnp.maximum(state.allowance // 2, 5)),
            spent,
            jnp.where(confirmed, 0, state.setbacks + 1),
            finished | ranked,
        )

    def unfinished(state: _Round) -> Array:
        # The round after the last step takes none, and only judges it.
        budget = state.spent <= solver.max_steps
        return ~state.finished & budget & (state.setbacks < solver.max_setbacks)

    zero, start = jnp.zeros((), int), jax.tree.map(jnp.asarray, start)
    tolerance = jnp.maximum(solver.tolerance, objective.resolution or 0.0).astype(float)
    # Each round restarts the optimiser, which costs a first-order one more than L-BFGS.
    allowance = zero + solver.steps_per_rule * (1 if solver.optimizer is None else 5)
    shapes = on_new_nodes.eval_shape(start, (allowance, tolerance), history, zero)[0]
    blank = jax.tree.map(jnp.zeros_like, shapes)
    blank = blank._replace(best=blank.best._replace(iterate=start))
    state = _Round(blank, blank, tolerance, allowance, zero, zero, jnp.array(False))
    last = jax.lax.while_loop(unfinished, next_round, state)
    converged = (last.spent <= solver.max_steps) & (solver.optimizer is None)
    return choose(last.finished, last.found, last.trusted._replace(converged=converged))
