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

_LARGEST_FULL_ORDER = 24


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
    """A stable model whose error is at most `gamma` for every law in the ball, from an LMI.

    `basis` is the subspace that makes the problem convex: "balanced", "leading", "observer" or a
    states × order array. One iteration is Algorithm 2 of Liu, Kawano, Dou and Cao. More are their
    Algorithm 1, which also moves the subspace; `gamma` never rises. `solver` is "SCS" or
    "Clarabel", and `solver_options` go to cvxpy. `gamma` holds however inexact the solver is.
    """
    request = Request("dromor", system, ball, None)
    if not is_white(ball):
        raise InputError(
            "the LMI's γ is a bound only for independent inputs with no filter. For this ball use "
            "reduce, which starts from the LMI's model."
        )
    order = request.aim_at(order)
    iterations = _checks.whole_number("iterations", iterations, 1)
    chosen = checked_solver(solver, solver_options, _LARGEST_FULL_ORDER)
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
