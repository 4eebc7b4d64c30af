"""The smallest order that meets a tolerance."""

import copy

import numpy as np

from jdromor._certify.certifier import Certificate, Certifier
from jdromor._certify.request import Request
from jdromor._errors import InputError, notify
from jdromor._linalg.arrays import round_up
from jdromor._lmi.sdp import Solver
from jdromor._reduction import steps
from jdromor._reduction.exact import is_exact
from jdromor._reduction.result import Reduction
from jdromor._rounding import percent


def design_to_tolerance(
    request: Request, tolerance: float, effort: int, solver: Solver
) -> list[Reduction]:
    _note_a_dominant_mean(request.certifiers, tolerance)
    # The model that is found may beat the tolerance, by about one Hankel value's step.
    request.resolve(lambda one: (tolerance / 4) ** 2 * one.output())
    with request.sharing_cores():
        return _least_order(request, tolerance, effort, solver)


def _least_order(
    request: Request, tolerance: float, effort: int, solver: Solver
) -> list[Reduction]:
    """Gallop upwards from the first order that the lower bound allows, then bisect."""
    full, certifiers = request.full, request.certifiers
    budgets = [tolerance**2 * one.output() for one in certifiers]
    if request.kept_order and not any(one.least_order for one in certifiers):
        results = steps.without_search(request, 0)
        if all(one.relative_error <= tolerance for one in results):
            return results

    def attempt(
        arena: steps.Arena, known: list[steps.Baselines], order: int, effort: int
    ) -> list[Certificate]:
        request.report(f"searching for the best model of order {order}")
        winners = steps.search_from(certifiers, arena, known, order, effort)
        return list(map(steps.certify, certifiers, steps.polish(certifiers, arena, winners)))

    request.report("ruling out orders with the lower bound")
    lowest = max(map(_first_possible, certifiers, budgets))
    failed, passed = lowest - 1, full.minimal_order
    best: list[Certificate] = []
    stride, capacity = max(1, lowest // 8), 0
    while passed - failed > 1:
        order = (failed + passed) // 2 if best else min(failed + stride, passed - 1)
        if order > capacity:
            capacity = min(round_up(order + order // 4, 4), full.minimal_order - 1)
            arena = steps.arena_for(request, certifiers, capacity)
        known = [steps.truncations(request, one, order) for one in certifiers]
        found = attempt(arena, known, order, effort)
        if all(one.bound <= budget for one, budget in zip(found, budgets, strict=True)):
            passed, best = order, found
        else:
            failed, stride = order, 2 * stride

    if not best:
        results = steps.exact(request)
        if (reached := max(float(one.relative_error) for one in results)) > tolerance:
            raise InputError(
                f"tolerance is {tolerance:g}, but float64 cannot certify less than {reached:.1e} "
                "for this system. Ask for a larger tolerance."
            )
        is_exact(full, passed, request.kept_order)
        return results
    # The LMI is the slowest start, so it is solved only at the order that was chosen.
    request.report("solving the LMI")
    known = [
        steps.with_lmi(request, one, steps.truncations(request, one, passed), passed, solver)
        for one in certifiers
    ]
    rivals = zip(best, attempt(arena, known, passed, 0), strict=True)
    best = [min(pair, key=lambda one: one.bound) for pair in rivals]
    return list(map(steps.conclude, certifiers, best, known))


def _note_a_dominant_mean(certifiers: list[Certifier], tolerance: float) -> None:
    for certifier in certifiers:
        centred = copy.copy(certifier)
        centred.mean = None
        total, moving = certifier.output(), centred.output()
        if total > 4 * moving > 0:
            notify(
                "the input's mean causes most of the output, so the tolerance allows an error of "
                f"{percent(tolerance * (total / moving) ** 0.5)} of the part that fluctuates. If "
                "the model describes deviations from an operating point, drop the mean (--mean 0)."
            )
            return


def _first_possible(certifier: Certifier, budget: float) -> int:
    # The states are sorted and output normal, so the tail of B suggests where to aim the bound.
    B = certifier.full.core.B
    worst = certifier.white.covariances.worst(B.T @ B).covariance
    tails = np.cumsum(np.sum(B @ worst * B, axis=1)[::-1])
    guess = int(np.clip(np.sum(tails > budget), 1, max(1, certifier.full.minimal_order - 1)))
    return max(1, certifier.least_order, int(np.sum(certifier.lower_bounds(guess) > budget)))
