"""The main job: the best model of an order, of each of several, or for a tolerance."""

import math
from collections.abc import Sequence
from typing import TypedDict, Unpack, overload

import numpy as np
import scipy.linalg

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._certify.certifier import Certificate
from jdromor._certify.request import Request
from jdromor._errors import InputError
from jdromor._evaluation.prepared import System
from jdromor._lmi.sdp import ConicSolver, checked_solver
from jdromor._reduction.baselines import baselines
from jdromor._reduction.conclude import conclude, deliver
from jdromor._reduction.design import Designer
from jdromor._reduction.exact import without_search
from jdromor._reduction.result import Reduction
from jdromor._reduction.slack import spend_slack
from jdromor._reduction.tolerance import design_to_tolerance
from jdromor._systems.matrices import host_matrices
from jdromor._systems.state_space import StateSpace
from jdromor._threads import Workers
from jdromor._types import Numbers, Progress


class _Options(TypedDict, total=False):
    tolerance: float | None
    effort: int
    solver: str
    progress: Progress | None
    keep_feedthrough: bool
    keep_unstable: bool
    match_dc: bool
    output_weights: Numbers | str | None
    slack: float


@overload
def reduce(
    system: System, ball: WassersteinBall, order: int | None = None, **options: Unpack[_Options]
) -> Reduction: ...
@overload
def reduce(
    system: System, ball: WassersteinBall, order: Sequence[int], **options: Unpack[_Options]
) -> list[Reduction]: ...
def reduce(
    system: System,
    ball: WassersteinBall,
    order: int | Sequence[int] | None = None,
    *,
    tolerance: float | None = None,
    effort: int = 1,
    solver: str = "SCS",
    progress: Progress | None = None,
    keep_feedthrough: bool = False,
    keep_unstable: bool = False,
    match_dc: bool = False,
    output_weights: Numbers | str | None = None,
    slack: float = 0.0,
) -> Reduction | list[Reduction]:
    """Find the model with the smallest worst-case error, and certify a bound on that error.

    The starts are the LMI model of Liu, Kawano, Dou and Cao, balanced truncations and others. Each
    goes to the local solver of `optimize`, and the best minimum's modes are exchanged for as long
    as that helps. The result is repeatable, and without `slack` it is never worse than the LMI
    model or balanced truncation.

    Args:
        system: A `StateSpace`, a `SparseSystem`, the result of `prepare`, or a python-control,
            `scipy.signal` or pyMOR system.
        ball: The input laws to guard against. A batch of balls gives a batch of models.
        order: The number of states of the model, or a list of such numbers.
        tolerance: In place of `order`: the RMS error that is allowed, as a fraction. It holds for
            the certified worst case over the worst-case output, and for the nominal error over the
            nominal output. A batch gets one order that serves every ball.
        effort: 0 only refines the LMI model and the truncations. Each further unit adds starts
            and pole exchanges.
        solver: For the LMI stage, "SCS" or "Clarabel".
        progress: Called with a short description as each stage begins.
        keep_feedthrough: Give the model the system's D. Without this, D is optimised for a ball
            that has a filter or is correlated.
        keep_unstable: Keep the unstable and marginal poles, which count towards `order`, and
            reduce the rest. The bound is then for the stable part.
        match_dc: Consider only models with the system's exact steady-state gain.
        output_weights: A positive factor on each output's error, or "relative" for one over that
            output's nominal RMS size. The model stays in the system's units, and the bound is for
            the weighted error.
        slack: Return the model of least nominal error among those whose worst case is at most
            1 + `slack` times the best found. The bound is still for the whole ball.

    Returns:
        A `Reduction`. For a list of orders, a list of them. Their bounds do not rise with the
        order.
    """
    if (order is None) == (tolerance is None):
        given = "neither was" if order is None else "both were"
        raise InputError(f"give exactly one of order and tolerance, but {given} given.")
    if tolerance is not None:
        tolerance = _checks.fraction("tolerance", tolerance, "0.01 for 1%")
    effort = _checks.whole_number("effort", effort, 0)
    remedy = "give a share of at least 0, such as 0.1 for 10%"
    if (slack := _checks.real_number("slack", slack, remedy)) < 0:
        raise InputError(f"slack is {slack:g}; {remedy}.")
    conic = checked_solver(solver, None, as_start=True)
    constraints = {"keep_feedthrough": keep_feedthrough, "match_dc": match_dc}
    request = Request(
        "reduce", system, ball, progress, keep_unstable, output_weights, **constraints
    )
    if tolerance is not None:
        results = design_to_tolerance(request, tolerance, effort, slack, conic)
        return deliver(request, results, request.batch, tolerance)
    several = isinstance(order, list | tuple | range) or getattr(order, "ndim", 0) == 1
    orders = [request.aim_at(one) for one in (order if several else [order])]  # type: ignore[union-attr]
    if not orders:
        raise InputError("the list of orders is empty; give at least one order.")
    with request.sharing_cores() as workers:
        found = _design_orders(request, workers, sorted(set(orders)), effort, slack, conic)
        delivered = [deliver(request, found[one], request.batch) for one in orders]
    return delivered if several else delivered[0]


def _design_orders(
    request: Request,
    workers: Workers,
    orders: list[int],
    effort: int,
    slack: float,
    conic: ConicSolver,
) -> dict[int, list[Reduction]]:
    """Return the results for each order, which ascend."""
    certifiers = request.certifiers
    results = {order: without_search(request, order) for order in orders}
    if not (orders := [order for order in orders if not results[order]]):
        return results
    request.report("solving the LMI")
    designer = Designer(request, workers, orders[-1], effort)
    known = {
        order: [baselines(one, order, conic, workers) for one in certifiers] for order in orders
    }
    for one in certifiers:  # the results will need these
        workers.start(one.nominal_outputs)
    floors = [workers.start(one.lower_bounds, order) for order in orders for one in certifiers]
    # A batch fills the cores by itself, and its programs must reach the devices in one order.
    each = workers.map if len(certifiers) == 1 else map
    designs = list(each(lambda order: designer.design(order, known[order]), orders))
    for wait in floors:
        wait()
    below: list[Certificate] = []
    for order, found in zip(orders, designs, strict=True):
        ceilings = [one.bound for one in below] or [math.inf] * len(found)
        if any(one.certificate.bound > ceilings[i] for i, one in enumerate(found)):
            starts = [
                one._replace(models=one.models | {"lower order": lower.model})
                for one, lower in zip(known[order], below, strict=True)
            ]
            found = designer.design(order, starts)
        best = [
            spend_slack(designer, i, known[order][i], one, slack, ceilings[i])
            for i, one in enumerate(found)
        ]
        below = [_no_worse(one, below[i], order) if below else one for i, one in enumerate(best)]
        triples = zip(certifiers, below, known[order], strict=True)
        results[order] = [conclude(*one, slack) for one in triples]
    return results


def _no_worse(found: Certificate, lower: Certificate, order: int) -> Certificate:
    """Where further states gain less than rounding costs, use the lower order's model.

    States that nothing reaches leave its response, and so its certificate, exactly as they are.
    """
    if found.bound <= lower.bound:
        return found
    (A, B, C), D = host_matrices(lower.model)
    extra, dt = order - len(A), lower.model.dt
    A = scipy.linalg.block_diag(A, np.trace(A) / len(A) * np.eye(extra))
    model = StateSpace(
        A, np.pad(B, ((0, extra), (0, 0))), np.pad(C, ((0, 0), (0, extra))), D, dt=dt
    )
    return lower._replace(model=model, start="lower order")
