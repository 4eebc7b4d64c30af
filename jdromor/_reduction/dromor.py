"""The LMI stage on its own."""

import math

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall, is_white
from jdromor._certify.request import Request
from jdromor._errors import InputError
from jdromor._evaluation.prepared import System
from jdromor._lmi.sdp import checked_solver
from jdromor._lmi.stage import LMIResult, lmi_stage
from jdromor._reduction.exact import is_exact
from jdromor._stacking import stack
from jdromor._types import Numbers


def dromor(
    system: System,
    ball: WassersteinBall,
    order: int,
    *,
    basis: str | Numbers = "balanced",
    iterations: int = 1,
    solver: str = "SCS",
    solver_options: dict[str, object] | None = None,
) -> LMIResult:
    """Design a stable model by the LMI alone, with a guaranteed error `gamma` for the whole ball.

    One iteration is Algorithm 2 of Liu, Kawano, Dou and Cao, and more are their Algorithm 1, both
    as docs/method.md repairs them. `gamma` holds however inexact the conic solver is.

    Args:
        system: The full system.
        ball: A ball without a filter or correlation, or a batch of them.
        order: The number of states of the model.
        basis: The subspace that makes the problem convex: "balanced", "leading", "observer", or an
            array of shape (states, order).
        iterations: Each further one moves the subspace. `gamma` never rises.
        solver: "SCS" or "Clarabel".
        solver_options: These go to cvxpy.

    Returns:
        An `LMIResult`, with the ball's batch axes.
    """
    request = Request("dromor", system, ball, None)
    if not is_white(ball):
        raise InputError(
            "the LMI's γ is a bound only for independent inputs with no filter. For this ball use "
            "reduce, which starts from the LMI's model."
        )
    order = request.aim_at(order)
    iterations = _checks.whole_number("iterations", iterations, 1)
    chosen = checked_solver(solver, solver_options, as_start=False)
    if is_exact(request.full, order):
        model = request.full.exact_model()
        results = [
            LMIResult(model, one.certify(model).bound, one.covariances.beta)
            for one in request.certifiers
        ]
    else:
        results = [
            lmi_stage(one.white, order, chosen, basis, iterations) for one in request.certifiers
        ]
    if not all(math.isfinite(one.gamma) for one in results):
        raise InputError(
            "the LMI's model could not be proved stable in float64. Use basis='balanced', or a "
            "lower order."
        )
    return stack(results, request.batch)
