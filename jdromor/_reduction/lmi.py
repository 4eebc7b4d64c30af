"""The LMI stage: the paper's Algorithms 1 and 2, repaired."""

import math
from typing import Any

import equinox as eqx

from jdromor import _checks
from jdromor._ambiguity.ball import HostBall, WassersteinBall
from jdromor._errors import InputError
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.certificate import ProvenError, prove_error
from jdromor._evaluation.magnitudes import workable_balls
from jdromor._evaluation.prepared import analyse
from jdromor._reduction import bases
from jdromor._reduction.batches import stack
from jdromor._reduction.exact import exact_model, is_exact
from jdromor._reduction.sdp import Solver, checked_solver, solve_lmi
from jdromor._systems.state_space import StateSpace

_LARGEST_FULL_ORDER = 24


class LMIResult(eqx.Module):
    """The model of the LMI stage, its guaranteed error `gamma`, and the paper's β* as `beta`."""

    model: StateSpace
    gamma: Any
    beta: Any


def dromor(
    system: Any,
    ball: WassersteinBall,
    order: int,
    *,
    basis: Any = "balanced",
    iterations: int = 1,
    solver: str = "SCS",
    solver_options: dict[str, Any] | None = None,
) -> LMIResult:
    """A stable model whose error is at most `gamma` for every law in the ball, from an LMI.

    `basis` is the subspace that makes the problem convex: "balanced", "leading", "observer" or a
    states × order array. One iteration is Algorithm 2 of Liu, Kawano, Dou and Cao. More are their
    Algorithm 1, which also moves the subspace; `gamma` never rises. `solver` is "SCS" or
    "Clarabel", and `solver_options` go to cvxpy. `gamma` holds however inexact the solver is.
    """
    analysis = analyse(system, "dromor")
    balls = workable_balls(analysis, ball, "dromor")
    order = _checks.order_within(order, len(analysis.given.A))
    iterations = _checks.whole_number("iterations", iterations, 1)
    chosen = checked_solver(solver, solver_options, _LARGEST_FULL_ORDER)
    if is_exact(analysis, order):
        model = exact_model(analysis)
        error = prove_error(analysis, model)
        results = [LMIResult(model, error.bound(one), one.beta) for one in balls]
    else:
        results = [lmi_stage(analysis, one, order, chosen, basis, iterations)[0] for one in balls]
    result = stack(results, ball.batch_shape)
    if not all(math.isfinite(one.gamma) for one in results):
        raise InputError(
            "the LMI's model could not be proved stable in float64. Use basis='balanced', or a "
            "lower order."
        )
    return result


def lmi_stage(
    analysis: Analysis,
    ball: HostBall,
    order: int,
    solver: Solver,
    basis: Any = "balanced",
    iterations: int = 1,
) -> tuple[LMIResult, ProvenError]:
    subspace = bases.subspace_for(analysis, basis, order, ball.envelope)
    best = None
    for remaining in reversed(range(iterations)):
        image, cost = solve_lmi(subspace, solver)
        model = analysis.model_from(image)
        error = prove_error(analysis, model)
        # In exact arithmetic the first term is the larger. The second makes γ true in float64.
        gamma = max(cost + error.offset(ball), error.bound(ball))
        if best is None or gamma < best[0].gamma:
            best = LMIResult(model, gamma, ball.beta), error
        if not (remaining and math.isfinite(gamma)):
            break
        subspace = bases.following(analysis, image, ball.envelope)
    assert best is not None
    return best
