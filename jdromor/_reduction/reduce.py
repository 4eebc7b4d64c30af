"""The main job. `_design` is the method, step by step."""

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._certify.request import Request
from jdromor._errors import InputError
from jdromor._evaluation.prepared import System
from jdromor._lmi.sdp import Solver, checked_solver
from jdromor._reduction import steps
from jdromor._reduction.result import Reduction, join
from jdromor._reduction.tolerance import design_to_tolerance
from jdromor._types import Progress

# Lower than in `dromor`, because here the LMI's model is only a start.
_LARGEST_FULL_ORDER = 12


def reduce(
    system: System,
    ball: WassersteinBall,
    order: int | None = None,
    *,
    tolerance: float | None = None,
    effort: int = 1,
    solver: str = "SCS",
    progress: Progress | None = None,
    keep_feedthrough: bool = False,
    keep_unstable: bool = False,
    match_dc: bool = False,
) -> Reduction:
    """The model with the smallest worst-case error that can be found, and a certified bound.

    The result is repeatable, and never worse than the LMI model or balanced truncation.

    Args:
        system: A `StateSpace`, a `SparseSystem`, the result of `prepare`, or a python-control,
            `scipy.signal` or pyMOR system.
        ball: The input laws to guard against. A batch of balls gives a batch of models.
        order: The number of states of the model.
        tolerance: In place of `order`: the certified RMS error allowed, as a fraction of the
            system's worst-case RMS output. A batch gets one order that serves every ball.
        effort: 0 only refines the LMI model and the truncations. Each further unit adds starts
            and pole exchanges.
        solver: For the LMI stage, "SCS" or "Clarabel".
        progress: Called with a short description as each stage begins.
        keep_feedthrough: Give the model the system's D. Without this, D is optimised for a ball
            that has a filter or is correlated.
        keep_unstable: Keep the unstable and marginal poles, which count towards `order`, and
            reduce the rest. The bound is then for the stable part.
        match_dc: Consider only models with the system's exact steady-state gain.
    """
    if (order is None) == (tolerance is None):
        given = "neither was" if order is None else "both were"
        raise InputError(f"give exactly one of order and tolerance, but {given} given.")
    if tolerance is not None:
        tolerance = _checks.fraction("tolerance", tolerance, "0.01 for 1%")
    effort = _checks.whole_number("effort", effort, 0)
    chosen = checked_solver(solver, None, _LARGEST_FULL_ORDER)
    constraints = {"keep_feedthrough": keep_feedthrough, "match_dc": match_dc}
    request = Request("reduce", system, ball, progress, keep_unstable, **constraints)
    if tolerance is not None:
        return join(request, design_to_tolerance(request, tolerance, effort, chosen), request.batch)
    order = request.aim_at(order)
    with request.sharing_cores():
        results = steps.without_search(request, order) or _design(request, order, effort, chosen)
    return join(request, results, request.batch)


def _design(request: Request, order: int, effort: int, solver: Solver) -> list[Reduction]:
    certifiers, report = request.certifiers, request.report
    arena = steps.arena_for(request, certifiers, order)
    floors = [request.ahead(one.lower_bounds, order) for one in certifiers]

    report("balanced truncation")
    known = [steps.truncations(request, one, order) for one in certifiers]

    report("solving the LMI")
    known = [
        steps.with_lmi(request, *pair, order, solver)
        for pair in zip(certifiers, known, strict=True)
    ]

    report(f"searching for the best model of order {order}")
    winners = steps.search_from(certifiers, arena, known, order, effort)

    report(f"polishing the model of order {order}")
    polished = steps.polish(certifiers, arena, winners)

    report("certifying")
    certificates = list(map(steps.certify, certifiers, polished))
    for wait in floors:
        wait()
    return list(map(steps.conclude, certifiers, certificates, known))
