"""The solver as users call it: traced from the system and the ball to the optimal model."""

import functools
import math
import numbers

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jdromor import _batching, _checks
from jdromor._ambiguity.ambiguity_set import AmbiguitySet, split_batch
from jdromor._ambiguity.ball import WassersteinBall, input_model
from jdromor._evaluation.evaluators import checked_model, conditioned_ball, traced_worst_case
from jdromor._evaluation.mismatch import discrete_equivalent, stable_equivalent
from jdromor._evaluation.prepared import Prepared, System, prepare
from jdromor._linalg import implicit
from jdromor._linalg.arrays import AnyArray, constant, is_traced
from jdromor._linalg.chunks import flattened, unflattened
from jdromor._linalg.normal_form import Triple, project, steady_gain
from jdromor._precision import standard_promotion
from jdromor._solver.compiling import quickly_compiled
from jdromor._solver.descent import Descent, Solver
from jdromor._solver.nodes import Responses
from jdromor._solver.objective import Objective
from jdromor._solver.pairs import Pair, output_normal
from jdromor._solver.problem import ReductionProblem, needs_quadrature, squarings_to_halve
from jdromor._solver.sensitivity import differentiable_fit, is_stuck
from jdromor._solver.solve import solve
from jdromor._solver.ties import with_ties_resolved
from jdromor._systems import cayley
from jdromor._systems.indexing import Index, take
from jdromor._systems.matrices import known_matrices
from jdromor._systems.stability import poles_of, require_stable
from jdromor._systems.state_space import StateSpace

# In a batch of small problems, the solver's default memory would take most of the time.
_MEMORY = 24


class Solution(eqx.Module):
    """The result of `optimize`. It is a pytree whose structure and shapes do not depend on values.

    Every field has the batch axes in front, and `solution[k]` is one solution of a batch.

    Attributes:
        model: The model at the local minimum.
        error: Its worst-case mean squared output error, as `worst_case` gives it. It is not
            certified.
        steps: The number of steps that the solver took.
        converged: Whether the solver stopped because it could gain no more.
    """

    model: StateSpace
    error: Float[Array, "*batch"]
    steps: Int[Array, "*batch"]
    converged: Bool[Array, "*batch"]

    def __getitem__(self, index: Index) -> "Solution":
        if not self.model.batch_shape:
            raise TypeError("only the solution for a batch can be indexed.")
        return take(self, self.model.batch_shape, index)


def optimize(
    system: System, ball: AmbiguitySet, start: System | int, *, max_steps: int = 1000
) -> Solution:
    """Minimise the worst-case error locally, under `jit`, `vmap`, `grad` and `jvp` too.

    The system, the ball and the start may all be traced. Derivatives come from the implicit
    function theorem, and not from the iterations, so that by the start is zero. Those of the
    model's matrices hold its coordinates fixed, so use them in functions of its response. They are
    NaN where the solver has not converged, or has stopped on a kink that it cannot resolve.

    Args:
        system: The full system, which must be stable. To differentiate by it, pass a `StateSpace`.
        ball: A `WassersteinBall` or another `AmbiguitySet`.
        start: A stable model, of which only the poles and output directions matter. Or an order:
            the solver then runs from three balanced truncations, and the best result is returned.
        max_steps: The most steps to take from each start.

    Returns:
        The solution. Batch axes of the ball and the start broadcast. For a ball that has a filter
        or is correlated, the model's D is optimised too.
    """
    if not is_traced(max_steps):
        max_steps = _checks.whole_number("max_steps", max_steps, 0)
    prepared = prepare(system)
    ball = conditioned_ball(ball, prepared.system)
    first: StateSpace | int
    if isinstance(start, int | numbers.Number | np.ndarray | jax.Array):
        first, stack = _checks.order_within(start, prepared.system.order), ()
    else:
        first = checked_model(prepared, start)
        stack = first.batch_shape  # type: ignore[assignment]
        if not stack and (known := known_matrices(first)):
            require_stable("the start", poles_of(known[0].A, continuous=first.dt == 0))
    batch = _checks.batch_shape(start=stack, ball=ball.batch_shape)
    arguments = constant(
        (prepared, ball, first, np.asarray(max_steps) if isinstance(max_steps, int) else max_steps)
    )
    found = _batching.call_on_devices(_solve_all, math.prod(batch), *arguments)
    return _batching.call_on_devices(_solutions, math.prod(batch), prepared, ball, found)


def _problem(prepared: Prepared, ball: AmbiguitySet) -> ReductionProblem:
    """Return the problem, with derivatives by the system if it is traced."""
    constants, shaping = constant(prepared._constants), constant(input_model(ball).filter)
    system, shift, gain = constants.normal, constants.shift, constants.gain
    responses = differentiable = None
    if needs_quadrature(ball):
        discrete = None if shaping is None else (stable_equivalent(shaping, shift)[0], shaping.D)
        responses = Responses.of(system.system, discrete, shift)
    if prepared._traced:
        differentiable = discrete_equivalent(prepared)
        gain = implicit.with_derivatives_of(steady_gain, gain, differentiable)
    gain, squarings = cayley.gain_scale(shift) * gain, squarings_to_halve(system)
    return ReductionProblem(system, shift, gain, squarings, responses, differentiable)


def _lanes(prepared: Prepared, ball: AmbiguitySet, order: int) -> int:
    """Return how many problems to solve in lockstep. Each waits for the slowest of them."""
    system = prepared.system
    floats = 4 * (system.order + 2 * order + system.n_outputs + system.n_inputs) * order
    return min(max(_batching.chunk_length(floats), 16), 1024) if not needs_quadrature(ball) else 1


@functools.partial(quickly_compiled, eqx.filter_jit)
@standard_promotion()
def _solve_all(
    prepared: Prepared,
    ball: AmbiguitySet,
    start: StateSpace | int,
    max_steps: Array,
    *,
    spread: bool,
) -> Descent:
    problem = _problem(prepared, ball)._replace(differentiable_system=None)
    order, stack = (start, ()) if isinstance(start, int) else (start.order, start.batch_shape)
    batch = np.broadcast_shapes(stack, ball.batch_shape)
    balls, common = split_batch(ball, batch)
    tolerance = max(Solver.tolerance, 100 * float(jnp.finfo(float).eps))

    def pair_of(model: StateSpace) -> Pair:
        A, _, C = stable_equivalent(model, prepared._constants.shift)[0]
        return output_normal(A, C)[0]

    pair = pairs = None
    if stack:
        pairs = jax.vmap(pair_of)(jax.tree.map(lambda leaf: flattened(leaf, batch, 2), start))
    elif not isinstance(start, int):
        pair = pair_of(start)

    def solve_one(shared: tuple, item: tuple) -> Descent:
        problem, common, solver, pair = shared
        ball, pair = eqx.combine(item[0], common), item[1] or pair
        objective = problem.objective(ball)

        def solve_from(pair: Pair) -> Descent:
            return solve(objective, objective.start(pair, order), order, solver)

        if pair is not None:
            return solve_from(pair)
        covariances = [ball._typical(problem.shift), ball.covariance, jnp.eye(len(ball.covariance))]
        truncation = functools.partial(_truncation, problem, objective, order)
        found = jax.lax.map(lambda one: solve_from(truncation(one)), jnp.stack(covariances))
        return jax.tree.map(lambda leaf: leaf[jnp.argmin(found.best.fit.cost)], found)

    shared = problem, common, Solver(max_steps, tolerance, memory=_MEMORY), pair
    lanes = _lanes(prepared, ball, order)
    found = _batching.map_items(solve_one, shared, (balls, pairs), lanes, spread=spread)
    return unflattened(found, batch)


def _truncation(
    problem: ReductionProblem, objective: Objective, order: int, covariance: Array
) -> Pair:
    """Return the balanced truncation that is weighted by the input with this noise."""
    system, shift = problem.system.system, problem.shift
    B = cayley.controllability_input(system, shift)
    axes = objective.principal_axes(system.A, B, covariance)[:, :order]
    A, _, C = cayley.to_discrete(project(cayley.from_discrete(system, shift), axes), shift)
    return output_normal(A, C)[0]


@functools.partial(quickly_compiled, eqx.filter_jit)
@standard_promotion()
def _solutions(prepared: Prepared, ball: AmbiguitySet, found: Descent, *, spread: bool) -> Solution:
    batch, order = found.steps.shape, found.best.fit.model.A.shape[-1]
    balls, common = split_batch(ball, batch)
    found = jax.tree.map(lambda leaf: flattened(leaf, batch, leaf.ndim - len(batch)), found)

    def of_one(shared: tuple, item: tuple) -> Solution:
        return _solution(shared[0], eqx.combine(item[0], shared[1]), item[1])

    lanes = _lanes(prepared, ball, order)
    solutions = _batching.map_items(
        of_one, (prepared, common), (balls, found), lanes, spread=spread
    )
    return unflattened(solutions, batch)


def _solution(prepared: Prepared, ball: AmbiguitySet, found: Descent) -> Solution:
    """Return one minimum in the user's terms, with its derivatives."""
    given = ball
    if not isinstance(ball, WassersteinBall):
        fixed = constant(ball)
        objective = _problem(constant(prepared), fixed).objective(fixed)
        ball, found = with_ties_resolved(ball, objective, found)
    arrays, static = eqx.partition(ball, eqx.is_array)

    def evaluate(prepared: Prepared, arrays: AmbiguitySet, model: Triple, direct: Array) -> Array:
        ball = eqx.combine(arrays, static)
        return traced_worst_case(prepared, _as_model(prepared, model, direct), ball).error

    def smooth(prepared: Prepared, arrays: AmbiguitySet, found: Descent) -> tuple:
        ball = eqx.combine(arrays, static)
        objective = _problem(prepared, ball).objective(ball)
        fit = differentiable_fit(
            objective, functools.partial(evaluate, prepared, arrays), constant(found)
        )
        penalty = objective.settling_penalty(fit.model.A)
        return fit.model, fit.direct, jnp.where(penalty > 0, penalty, 0)

    fit, stuck = found.best.fit, is_stuck(found)
    model, direct, penalty = implicit.with_derivatives_of(
        smooth, (fit.model, fit.direct, 0.0 * found.steps), prepared, arrays, found
    )
    # At a minimum, the cost changes only through the system and the ball (the envelope theorem).
    # The cost is the error's logarithm plus the penalty, of which `penalty` carries the change.
    error = implicit.held_fixed(evaluate, (prepared, arrays), (model, direct))
    others = arrays  # on a kink, all the laws that tie have one slope by the radius
    if isinstance(ball, WassersteinBall):
        others = eqx.tree_at(lambda ball: ball.radius, ball, constant(ball.radius))
    error += implicit.undefined_by(stuck, (prepared.system, others))
    error = implicit.undefined_where(~found.converged, error)
    if input_model(ball).mean is not None:
        error *= jnp.exp(-penalty)
    if ball is not given:
        exact = traced_worst_case(*constant((prepared, _as_model(prepared, model, direct), given)))
        error = implicit.with_derivatives_of(lambda error: error, exact.error, error)
    converged = found.converged & jnp.isfinite(error)
    return Solution(_as_model(prepared, model, direct), error, found.steps, converged)


def _as_model(prepared: Prepared, model: Triple, direct: AnyArray) -> StateSpace:
    system, shift = prepared.system, constant(prepared._constants.shift)
    return StateSpace(*cayley.from_discrete(model, shift), system.D + direct, dt=system.dt)
