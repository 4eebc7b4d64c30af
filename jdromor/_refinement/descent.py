"""The jitted refinement loop: optax on the manifold of output-normal pairs.

A point is an orthogonal frame [Û, Û⊥] with Û = [Â; Ĉ], so every iterate is stable. A step K
turns Û towards Û⊥K. Steps are measured in units that whiten the Gauss–Newton Hessian, so the
optimiser sees a well-scaled certifier.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jdromor._linalg.arrays import AnyArray, State
from jdromor._linalg.tabulated import Tabulated
from jdromor._refinement.objective import Fit, Landscape

_LBFGS_MEMORY = 20
_SUFFICIENT_DECREASE, _CURVATURE = 1e-4, 0.9
_MAX_TRIALS = 14
_PATIENCE = 5
_FLAT = 1e4  # in tolerances


class Start(NamedTuple):
    landscape: Landscape
    frame: AnyArray  # (r + p, r + p); padding states have zero rows and columns
    extra: AnyArray
    max_steps: AnyArray
    tolerance: AnyArray  # the relative gain per step that counts as none


class Descent(NamedTuple):
    pair: Array
    best: Fit
    history: Array  # the best error after each step, from step 0
    steps: Array
    converged: Array
    first_cost: Array


class _Trial(NamedTuple):
    frame: Array
    extra: Array
    fit: Fit
    slopes: tuple[Array, Array]  # by a turn, and by the further numbers
    work: object


class _Point(NamedTuple):
    frame: Array
    extra: Array
    cost: Array
    gradient: Array
    units: Array
    fit: Fit


class _State(NamedTuple):
    point: _Point
    best: _Point
    position: Array  # the sum of all steps, which is what the optimiser takes for parameters
    memory: optax.OptState
    direction: Array
    length: Array
    bracket: Array
    trials: Array
    steps: Array
    stalls: Array
    history: Array
    first_cost: Array


def _choose(condition: Array, when_true: State, when_false: State) -> State:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), when_true, when_false)


def _move(landscape: Landscape, point: _Point, step: Array) -> tuple[Array, Array]:
    """Turn the frame by the Cayley transform of the step."""
    turn, change_of_extra = landscape.step(point.units, step)
    half, order = turn / 2, turn.shape[1]
    pair, complement = point.frame[:, :order], point.frame[:, order:]
    # Written as an increment, so that a small step leaves large states' digits alone.
    towards = complement - pair @ half.T
    change = jnp.linalg.solve(jnp.eye(order) + half.T @ half, (towards @ half).T).T
    frame = jnp.hstack([pair + 2 * change, complement - 2 * (pair + change) @ half.T])
    return frame, point.extra + change_of_extra


def descend(
    system: Tabulated | None,
    start: Start,
    order: int,
    optimizer: optax.GradientTransformation | None,
    history_length: int,
) -> Descent:
    """Refine one model, and return the best iterate.

    With no optimiser given, L-BFGS runs under a weak Wolfe line search, which also copes with the
    kinks of the hard case. Each pass of the loop evaluates one point, so the objective is
    compiled once. A caller's optimiser takes its own steps, shortened only if they fail.
    """
    searching = optimizer is None
    rule = optax.with_extra_args_support(
        optax.lbfgs(memory_size=_LBFGS_MEMORY, linesearch=None) if optimizer is None else optimizer
    )
    landscape, outputs = start.landscape, len(start.frame) - order
    origin = jnp.zeros(outputs * order + len(start.extra))
    open_bracket = jnp.array([0.0, jnp.inf])

    def cost_of(pair: Array, extra: Array) -> tuple[Array, tuple[Fit, object]]:
        fit, work = landscape.fit(system, pair, extra)
        return jnp.asarray(fit.cost), (fit, work)

    @jax.jit  # so that it is traced only once
    def visit(frame: Array, extra: Array) -> _Trial:
        (cost, (fit, work)), (by_pair, by_extra) = jax.value_and_grad(
            cost_of, (0, 1), has_aux=True
        )(frame[:, :order], extra)
        cost = jnp.where(jnp.isfinite(cost + by_pair.sum() + by_extra.sum()), cost, jnp.inf)
        slopes = frame[:, order:].T @ by_pair, by_extra
        return _Trial(frame, extra, fit._replace(cost=cost), slopes, work)

    def in_units(units: Array, trial: _Trial) -> Array:
        return jax.linear_transpose(lambda step: landscape.step(units, step), origin)(trial.slopes)[
            0
        ]

    @jax.jit
    def settle(trial: _Trial) -> _Point:
        """Only a point that is accepted needs units of its own."""
        units = landscape.units(trial.frame, trial.fit, trial.work)
        gradient = in_units(units, trial)
        cost = jnp.where(jnp.isfinite(gradient.sum()), trial.fit.cost, jnp.inf)
        return _Point(trial.frame, trial.extra, cost, gradient, units, trial.fit)

    def propose(state: _State, point: _Point) -> _State:
        position = state.position + state.length * state.direction

        def cost_at(trial: Array) -> Array:
            frame, extra = _move(landscape, point, trial - position)
            return cost_of(frame[:, :order], extra)[0]

        direction, memory = rule.update(
            point.gradient, state.memory, position,
            value=point.cost, grad=point.gradient, value_fn=cost_at,
        )  # fmt: skip
        if searching:  # a pair of negative curvature can spoil the memory; start it afresh
            direction, memory = _choose(
                direction @ point.gradient < 0,
                (direction, memory),
                (-point.gradient, rule.init(origin)),
            )
        best = _choose((point.cost < state.best.cost) | (state.steps < 0), point, state.best)
        stalled = jnp.abs(state.point.cost - point.cost) < start.tolerance
        promise = point.gradient @ point.gradient  # about twice what a Newton step would gain
        if not searching:  # a caller's optimiser may be warming up, or gathering gradients
            stalled &= promise < _FLAT * start.tolerance
        stalls = jnp.where(stalled, state.stalls + 1, 0)
        stalls = jnp.where(promise < 1e-3 * start.tolerance, _PATIENCE, stalls)
        # Near kinks, where the last step was cut short, the next will be too.
        length = jnp.minimum(2 * state.length, 1) if searching else jnp.ones(())
        return _State(
            point, best, position, memory, direction, length, open_bracket,
            jnp.zeros((), int), state.steps + 1, stalls,
            state.history.at[state.steps + 1].set(best.fit.error),
            jnp.where(state.steps < 0, point.cost, state.first_cost),
        )  # fmt: skip

    def advance(state: _State) -> _State:
        trial = visit(*_move(landscape, state.point, state.length * state.direction))
        too_long, too_short = ~jnp.isfinite(trial.fit.cost), jnp.array(False)
        if searching:
            slope = state.point.gradient @ state.direction
            too_long |= (
                trial.fit.cost > state.point.cost + _SUFFICIENT_DECREASE * state.length * slope
            )
            there = in_units(state.point.units, trial) @ state.direction
            too_short = (there < _CURVATURE * slope) & (state.trials < 6)
        low = jnp.where(too_long, state.bracket[0], state.length)
        high = jnp.where(too_long, state.length, state.bracket[1])
        length = jnp.where(
            low == 0, high / 3, jnp.where(jnp.isinf(high), 3 * low, (low + high) / 2)
        )
        retry = state._replace(
            length=length, bracket=jnp.stack([low, high]), trials=state.trials + 1
        )
        accepted = (state.steps < 0) | ~(too_long | too_short)
        return jax.lax.cond(accepted, lambda: propose(state, settle(trial)), lambda: retry)

    def settled(state: _State) -> Array:
        return (state.stalls >= _PATIENCE) | (state.trials >= _MAX_TRIALS)

    def unfinished(state: _State) -> Array:
        usable = (state.steps < 0) | jnp.isfinite(state.point.cost)
        usable &= (state.steps < 1) | ~state.point.fit.stale
        return usable & ~settled(state) & (state.steps < start.max_steps)

    # The first pass takes a step of zero from a placeholder, and so evaluates the start.
    frame, extra, zero = jnp.asarray(start.frame), jnp.asarray(start.extra), jnp.zeros((), int)
    blank = jax.tree.map(jnp.zeros_like, settle.eval_shape(visit.eval_shape(frame, extra)))
    placeholder = blank._replace(frame=frame, extra=extra, cost=jnp.full((), jnp.inf, float))
    first = _State(
        placeholder, placeholder, origin, rule.init(origin), origin, jnp.ones(()), open_bracket,
        zero, zero - 1, zero, jnp.zeros(history_length), placeholder.cost,
    )  # fmt: skip
    last = jax.lax.while_loop(unfinished, advance, first)
    converged = settled(last) & jnp.isfinite(last.best.cost)
    if not searching:  # it may have run into NaN, or come to rest far above its best point
        converged &= last.stalls >= _PATIENCE
        converged &= last.point.cost - last.best.cost < _FLAT * start.tolerance
    return Descent(
        last.best.frame[:, :order],
        last.best.fit,
        last.history,
        last.steps,
        converged,
        last.first_cost,
    )
