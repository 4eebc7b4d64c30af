"""The jitted refinement loop: optax on the manifold of output-normal pairs.

A point is an orthogonal frame [Û, Û⊥] with Û = [Â; Ĉ], so every iterate is stable. A step K
turns Û towards Û⊥K. The Gauss–Newton Hessian in K is the model's controllability Gramian, so
steps are measured in units that whiten it, and the optimiser sees a well-scaled problem.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jdromor._linalg import doubling
from jdromor._linalg.arrays import AnyArray
from jdromor._reduction.objective import Evaluation, Plant, Target, objective

_LBFGS_MEMORY = 20
_SUFFICIENT_DECREASE, _CURVATURE = 1e-4, 0.9
_MAX_TRIALS = 14
_PATIENCE = 5
# Keeps steps bounded for states that carry almost nothing.
_DAMPING = 1e-2


class Start(NamedTuple):
    frame: AnyArray  # (r + p, r + p); padding states have zero rows and columns
    target: Target
    max_steps: AnyArray
    tolerance: AnyArray  # the relative gain per step that counts as none


class Finish(NamedTuple):
    pair: Array
    best: Evaluation
    cost: Array
    history: Array  # the best error after each step, from step 0
    steps: Array
    converged: Array


class _Point(NamedTuple):
    frame: Array
    tilt: Array
    cost: Array
    gradient: Array
    units: Array  # K = step @ units
    found: Evaluation


class _State(NamedTuple):
    point: _Point
    best: _Point
    position: Array  # the sum of all steps, which is what the optimiser takes for parameters
    memory: Any
    direction: Array
    length: Array
    bracket: Array
    trials: Array
    steps: Array
    stalls: Array
    history: Array


def _choose(condition: Array, when_true: Any, when_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), when_true, when_false)


def _move(point: _Point, step: Array) -> tuple[Array, Array]:
    """Turn the frame by the Cayley transform of the step."""
    order, inputs = len(point.units), len(point.tilt)
    half = step[:-inputs].reshape(-1, order) @ point.units / 2
    pair, complement = point.frame[:, :order], point.frame[:, order:]
    # Written as an increment, so that a small step leaves large states' digits alone.
    towards = complement - pair @ half.T
    change = jnp.linalg.solve(jnp.eye(order) + half.T @ half, (towards @ half).T).T
    frame = jnp.hstack([pair + 2 * change, complement - 2 * (pair + change) @ half.T])
    return frame, point.tilt + step[-inputs:]


def _visit(frame: Array, tilt: Array, order: int, plant: Plant, target: Target) -> _Point:
    pair = frame[:, :order]
    (cost, found), (by_pair, by_tilt) = jax.value_and_grad(objective, (0, 1), has_aux=True)(
        pair, tilt, plant, target
    )
    gramian = doubling.lyapunov(pair[:order], found.B @ target.typical @ found.B.T)
    metric = 2 * gramian / (found.error + 1e-300)
    metric += jnp.diag(_DAMPING + 1e-12 * jnp.diag(metric))
    units = jax.scipy.linalg.solve_triangular(
        jnp.linalg.cholesky(metric), jnp.eye(order), lower=True
    )
    units *= jnp.any(pair != 0, axis=0)
    gradient = jnp.concatenate([(frame[:, order:].T @ by_pair @ units.T).ravel(), by_tilt])
    cost = jnp.where(jnp.isfinite(cost + gradient.sum()), cost, jnp.inf)
    return _Point(frame, tilt, cost, gradient, units, found)


def descend(
    plant: Plant, start: Start, optimizer: optax.GradientTransformation | None, history_length: int
) -> Finish:
    """Refine one model, and return the best iterate.

    With no optimiser given, L-BFGS runs under a weak Wolfe line search, which also copes with the
    kinks of the hard case. Each pass of the loop evaluates one point, so the objective is
    compiled once. A caller's optimiser takes its own steps, shortened only if they fail.
    """
    searching = optimizer is None
    rule = optax.with_extra_args_support(
        optax.lbfgs(memory_size=_LBFGS_MEMORY, linesearch=None) if optimizer is None else optimizer
    )
    outputs, inputs = len(plant.system.C), plant.system.B.shape[1]
    order = len(start.frame) - outputs
    origin = jnp.zeros(outputs * order + inputs)
    open_bracket = jnp.array([0.0, jnp.inf])

    def propose(state: _State, point: _Point) -> _State:
        position = state.position + state.length * state.direction

        def cost_at(trial: Array) -> Array:
            frame, tilt = _move(point, trial - position)
            return objective(frame[:, :order], tilt, plant, start.target)[0]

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
        gain = state.point.cost - point.cost
        stalls = jnp.where(jnp.abs(gain) < start.tolerance, state.stalls + 1, 0)
        stalls = jnp.where(
            point.gradient @ point.gradient < 1e-3 * start.tolerance, _PATIENCE, stalls
        )
        return _State(
            point, best, position, memory, direction, jnp.ones(()), open_bracket,
            jnp.zeros((), int), state.steps + 1, stalls,
            state.history.at[state.steps + 1].set(best.found.error),
        )  # fmt: skip

    def advance(state: _State) -> _State:
        moved = _move(state.point, state.length * state.direction)
        trial = _visit(*moved, order, plant, start.target)
        too_long, too_short = ~jnp.isfinite(trial.cost), jnp.array(False)
        if searching:
            slope = state.point.gradient @ state.direction
            too_long |= trial.cost > state.point.cost + _SUFFICIENT_DECREASE * state.length * slope
            too_short = (trial.gradient @ state.direction < _CURVATURE * slope) & (state.trials < 6)
        low = jnp.where(too_long, state.bracket[0], state.length)
        high = jnp.where(too_long, state.length, state.bracket[1])
        length = jnp.where(
            low == 0, high / 3, jnp.where(jnp.isinf(high), 3 * low, (low + high) / 2)
        )
        retry = state._replace(
            length=length, bracket=jnp.stack([low, high]), trials=state.trials + 1
        )
        accepted = (state.steps < 0) | ~(too_long | too_short)
        return _choose(accepted, propose(state, trial), retry)

    def settled(state: _State) -> Array:
        return (state.stalls >= _PATIENCE) | (state.trials >= _MAX_TRIALS)

    def unfinished(state: _State) -> Array:
        usable = (state.steps < 0) | jnp.isfinite(state.point.cost)
        return usable & ~settled(state) & (state.steps < start.max_steps)

    # The first pass takes a step of zero from a placeholder, and so evaluates the start.
    infinite, zero = jnp.full((), jnp.inf, float), jnp.zeros((), int)
    nothing = Evaluation(infinite, jnp.zeros((order, inputs)), jnp.zeros((inputs, inputs)))
    placeholder = _Point(start.frame, jnp.zeros(inputs), infinite, origin, jnp.eye(order), nothing)
    first = _State(
        placeholder, placeholder, origin, rule.init(origin), origin, jnp.ones(()), open_bracket,
        zero, zero - 1, zero, jnp.zeros(history_length),
    )  # fmt: skip
    last = jax.lax.while_loop(unfinished, advance, first)
    best = last.best
    return Finish(
        best.frame[:, :order], best.found, best.cost, last.history, last.steps, settled(last)
    )
