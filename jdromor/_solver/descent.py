"""The descent on one fixed objective: an optax optimiser, under a line search.

The optimiser sees steps that are scaled by the objective's preconditioner, and so a problem of
about unit curvature. Each pass of the loop evaluates one iterate, so the objective compiles once.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import Array

from jdromor._linalg.arrays import AnyArray, State
from jdromor._solver.lbfgs import lbfgs
from jdromor._solver.objective import Fit, Iterate, Objective


class Solver(eqx.Module):
    """The solver's settings. New values of the first three need no new compilation.

    Attributes:
        max_steps: The most steps to take.
        tolerance: A step that lowers the cost by less than this has stalled. The cost is a
            logarithm, so this is a relative change of the error.
        goal: A descent is given up if, at its pace so far, it cannot get down to this cost.
        optimizer: By default L-BFGS under a weak Wolfe line search, which also copes with kinks.
            Any other takes its own steps, which are shortened only if they fail.
        history_length: How many steps have their error recorded.
        memory: The most steps that L-BFGS remembers. A long memory gets further along a kink.
        sufficient_decrease, curvature: The two constants of the Wolfe conditions.
        max_trials: After so many failed lengths of one step, only rounding error is left to gain.
        patience: The descent has converged after so many stalled steps in a row.
        stationary: It has also converged if a Newton step would gain so many tolerances or fewer.
        resting: Another optimiser may be warming up or gathering gradients, so its small steps have
            stalled only if a Newton step would gain fewer tolerances than this.
        steps_per_rule: How many steps an objective's nodes serve before they are fitted again.
        worth_new_rule: Nodes on which fewer tolerances than this were gained are the last.
        max_setbacks: How often in a row new nodes may show that the last gain was not real.
    """

    max_steps: int | Array = 1000
    tolerance: float | Array = 1e-10
    goal: float | Array = float("inf")
    optimizer: optax.GradientTransformation | None = eqx.field(static=True, default=None)
    history_length: int = eqx.field(static=True, default=1)
    memory: int = eqx.field(static=True, default=64)
    sufficient_decrease: float = eqx.field(static=True, default=1e-4)
    curvature: float = eqx.field(static=True, default=0.9)
    max_trials: int = eqx.field(static=True, default=14)
    patience: int = eqx.field(static=True, default=5)
    stationary: float = eqx.field(static=True, default=1e-3)
    resting: float = eqx.field(static=True, default=1e4)
    steps_per_rule: int = eqx.field(static=True, default=40)
    worth_new_rule: float = eqx.field(static=True, default=20)
    max_setbacks: int = eqx.field(static=True, default=2)


class Point(NamedTuple):
    """An iterate that the descent has accepted."""

    iterate: Iterate
    fit: Fit
    preconditioner: Array
    gradient: Array  # by a scaled step


class Descent(NamedTuple):
    """Where a descent has got to."""

    best: Point
    first_cost: AnyArray
    steps: Array
    converged: Array
    history: Array  # the worst case of the best point so far, after each step from step 0


class _State(NamedTuple):
    point: Point
    best: Point | None  # None under the line search, where it is the latest point
    position: Array  # the sum of all steps, which is what the optimiser takes for its parameters
    memory: optax.OptState
    direction: Array
    length: Array  # of the step along `direction` that is tried next
    bracket: Array  # the longest step that was too short, and the shortest that was too long
    trials: Array
    steps: Array
    stalls: Array
    history: Array
    first: Point | None  # kept only for an objective with nodes
    first_cost: Array


def choose(condition: Array, when_true: State, when_false: State) -> State:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), when_true, when_false)


def descend(
    objective: Objective, start: Iterate, order: int, solver: Solver, history: Array, taken: Array
) -> tuple[Descent, Point]:
    """Descend from `start`, and return the result and, if the objective has nodes, the start.

    `taken` steps came before this descent. They count in the result's steps and history.
    """
    searching = solver.optimizer is None
    origin = jnp.zeros((len(start.frame) - order) * order + len(start.extra))
    rule = optax.with_extra_args_support(
        solver.optimizer or lbfgs(min(solver.memory, 4 * len(origin)))
    )
    open_bracket, zero = jnp.array([0.0, jnp.inf]), jnp.zeros((), int)
    no_cutoff = open_bracket[1]

    def moved(point: Point, step: Array) -> Iterate:
        return point.iterate.moved(*objective.step(point.preconditioner, step))

    def scaled(preconditioner: Array, slopes: tuple[Array, Array]) -> Array:
        step = jax.linear_transpose(lambda step: objective.step(preconditioner, step), origin)
        return step(slopes)[0]

    @jax.jit  # so that it is traced only once
    def evaluate(iterate: Iterate, cutoff: Array) -> tuple[Fit, tuple[Array, Array], tuple]:
        """Return the fit, the cost's slopes by a turn and by `extra`, and intermediate results."""
        frame, extra = map(jnp.asarray, iterate)
        fit, (by_pair, by_extra), work = objective.fit(frame[:, :order], extra, cutoff)
        finite = jnp.isfinite(fit.cost + by_pair.sum() + by_extra.sum())
        fit = fit._replace(cost=jnp.where(finite, fit.cost, jnp.inf))
        return fit, (frame[:, order:].T @ by_pair, by_extra), work

    @jax.jit
    def accept(iterate: Iterate, fit: Fit, slopes: tuple[Array, Array], work: tuple) -> Point:
        preconditioner = objective.preconditioner(jnp.asarray(iterate.frame), fit, work)
        gradient = scaled(preconditioner, slopes)
        fit = fit._replace(cost=jnp.where(jnp.isfinite(gradient.sum()), fit.cost, jnp.inf))
        return Point(iterate, fit, preconditioner, gradient)

    def begin_step(state: _State, point: Point) -> _State:
        position, gradient = state.position + state.length * state.direction, point.gradient

        def cost_at(trial: Array) -> Array:
            """For optimisers with a line search of their own."""
            frame, extra = map(jnp.asarray, moved(point, trial - position))
            pair, fixed = frame[:, :order], jax.lax.stop_gradient
            fit, (by_pair, by_extra), _ = objective.fit(fixed(pair), fixed(extra), no_cutoff)
            linear = jnp.vdot(by_pair, pair) + by_extra @ extra
            return linear - fixed(linear) + fit.cost

        direction, memory = rule.update(
            gradient, state.memory, position, value=point.fit.cost, grad=gradient, value_fn=cost_at
        )
        is_first, newton_gain = state.steps < 0, gradient @ gradient / solver.tolerance
        stalled = jnp.abs(state.point.fit.cost - point.fit.cost) < solver.tolerance
        if searching:
            # Near a kink, where the last step was cut short, the next will be too.
            best, length = None, jnp.minimum(2 * state.length, 1)
        else:
            assert state.best is not None
            best = choose(is_first | (point.fit.cost < state.best.fit.cost), point, state.best)
            length, stalled = jnp.ones(()), stalled & (newton_gain < solver.resting)
        stalls = jnp.where(stalled, state.stalls + 1, 0)
        stalls = jnp.where(newton_gain < solver.stationary, solver.patience, stalls)
        history = state.history.at[taken + state.steps + 1].set((best or point).fit.error)
        first = state.first and choose(is_first, point, state.first)
        return _State(
            point, best, position, memory, direction, length, open_bracket, zero, state.steps + 1,
            stalls, history, first, jnp.where(is_first, point.fit.cost, state.first_cost),
        )  # fmt: skip

    def try_step(state: _State) -> _State:
        iterate = moved(state.point, state.length * state.direction)
        promised = -state.length * (state.point.gradient @ state.direction)
        cutoff = state.point.fit.cost - solver.sufficient_decrease * promised
        fit, slopes, work = evaluate(iterate, cutoff if searching else no_cutoff)
        too_long, too_short, trials = ~jnp.isfinite(fit.cost), jnp.array(False), state.trials + 1
        shorter = state.length / 3
        if searching:
            too_long |= fit.cost > cutoff
            remaining = -state.length * scaled(state.point.preconditioner, slopes) @ state.direction
            too_short = (remaining > solver.curvature * promised) & (state.trials < 6)
            futile = too_long & (promised < solver.stationary * solver.tolerance)
            trials = jnp.where(futile, solver.max_trials, trials)
            # The minimum of the parabola through both costs, with the slope at the start.
            share = promised / (2 * (fit.cost - state.point.fit.cost + promised))
            shorter = state.length * jnp.clip(jnp.nan_to_num(share), 0.15, 0.5)
        low = jnp.where(too_long, state.bracket[0], state.length)
        high = jnp.where(too_long, state.length, state.bracket[1])
        length = jnp.where(low == 0, shorter, jnp.where(jnp.isinf(high), 3 * low, (low + high) / 2))
        return jax.lax.cond(
            (state.steps < 0) | ~(too_long | too_short),
            lambda: begin_step(state, accept(iterate, fit, slopes, work)),
            lambda: state._replace(length=length, bracket=jnp.stack([low, high]), trials=trials),
        )

    def settled(state: _State) -> Array:
        return (state.stalls >= solver.patience) | (state.trials >= solver.max_trials)

    def unfinished(state: _State) -> Array:
        usable = (state.steps < 0) | jnp.isfinite(state.point.fit.cost)
        usable &= (state.steps < 1) | ~state.point.fit.stale
        pace = (state.first_cost - state.point.fit.cost) / jnp.maximum(state.steps, 1)
        reachable = state.point.fit.cost - pace * (solver.max_steps - state.steps)
        usable &= (state.steps < 3) | (reachable <= solver.goal)
        return usable & ~settled(state) & (state.steps < solver.max_steps)

    # The first pass takes a step of zero from a placeholder, and so evaluates the start.
    start = jax.tree.map(jnp.asarray, start)
    blank = jax.tree.map(
        jnp.zeros_like, accept.eval_shape(start, *evaluate.eval_shape(start, no_cutoff))
    )
    blank = blank._replace(iterate=start, fit=blank.fit._replace(cost=blank.fit.cost + jnp.inf))
    state = _State(
        blank, None if searching else blank, origin, rule.init(origin), origin, jnp.ones(()),
        open_bracket, zero, zero - 1, zero, history,
        None if objective.resolution is None else blank, jnp.zeros(()),
    )  # fmt: skip
    last = jax.lax.while_loop(unfinished, try_step, state)
    best = last.best or last.point
    converged = settled(last) & jnp.isfinite(best.fit.cost)
    if not searching:  # it may have run into NaN, or come to rest far above its best point
        converged &= last.stalls >= solver.patience
        converged &= last.point.fit.cost - best.fit.cost < solver.resting * solver.tolerance
    found = Descent(best, last.first_cost, taken + last.steps, converged, last.history)
    return found, last.first or best
