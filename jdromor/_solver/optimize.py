"""The solver as users call it: traced from the system and the ball to the optimal model."""

import functools
import math
import numbers

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jdromor import _batching, _checks
from jdromor._ambiguity.ambiguity_set import AmbiguitySet, split_batch
from jdromor._evaluation.evaluators import checked_model, conditioned_ball
from jdromor._evaluation.mismatch import stable_equivalent
from jdromor._evaluation.prepared import Prepared, System, prepare
from jdromor._linalg.arrays import constant, is_traced
from jdromor._linalg.chunks import flattened, unflattened
from jdromor._linalg.normal_form import project
from jdromor._precision import standard_promotion
from jdromor._solver.compiling import quickly_compiled
from jdromor._solver.descent import Descent, Solver
from jdromor._solver.objective import Objective
from jdromor._solver.pairs import Pair, output_normal
from jdromor._solver.problem import (
    ReductionProblem,
    needs_quadrature,
    traced_problem,
)
from jdromor._solver.solution import Solution, solution_at
from jdromor._solver.solve import solve
from jdromor._systems import cayley
from jdromor._systems.matrices import known_matrices
from jdromor._systems.stability import poles_of, require_stable
from jdromor._systems.state_space import StateSpace

# In a batch of small problems, the solver's default memory would take most of the time.
_MEMORY = 24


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


def _lanes(prepared: Prepared, ball: AmbiguitySet, order: int) -> int:
    """Return how many problems to solve in lockstep. Each waits for the slowest of them."""
    system = prepared.system
    floats = 4 * (system.order + 2 * order + system.n_outputs + system.n_inputs) * order
    if needs_quadrature(ball):  # the nodes of one problem fill a CPU's cache
        return _batching.chunk_length(256 * floats)
    # At least 16 lanes share each product with the powers of a large A.
    return min(max(_batching.chunk_length(floats), 16), 1024)


@quickly_compiled
@standard_promotion()
def _solve_all(
    prepared: Prepared,
    ball: AmbiguitySet,
    start: StateSpace | int,
    max_steps: Array,
    *,
    spread: bool,
) -> Descent:
    problem = traced_problem(prepared, ball)._replace(differentiable_system=None)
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


@quickly_compiled
@standard_promotion()
def _solutions(prepared: Prepared, ball: AmbiguitySet, found: Descent, *, spread: bool) -> Solution:
    batch, order = found.steps.shape, found.best.fit.model.A.shape[-1]
    balls, common = split_batch(ball, batch)
    found = jax.tree.map(lambda leaf: flattened(leaf, batch, leaf.ndim - len(batch)), found)

    def of_one(shared: tuple, item: tuple) -> Solution:
        return solution_at(shared[0], eqx.combine(item[0], shared[1]), item[1])

    lanes = _lanes(prepared, ball, order)
    solutions = _batching.map_items(
        of_one, (prepared, common), (balls, found), lanes, spread=spread
    )
    return unflattened(solutions, batch)
