"""The smallest order that meets a tolerance."""

import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify.certifier import Certificate, Certifier
from jdromor._certify.request import Request
from jdromor._errors import InputError, notify
from jdromor._linalg.arrays import HostArray, round_up
from jdromor._lmi.sdp import ConicSolver
from jdromor._reduction.baselines import baselines, truncations
from jdromor._reduction.conclude import conclude
from jdromor._reduction.design import Designer
from jdromor._reduction.exact import exact_results, is_exact, without_search
from jdromor._reduction.result import Reduction
from jdromor._rounding import percent
from jdromor._threads import Workers


def design_to_tolerance(
    request: Request, tolerance: float, effort: int, slack: float, conic: ConicSolver
) -> list[Reduction]:
    """Return the results at the least order found at which both relative errors are allowed."""
    _note_a_dominant_mean(request.certifiers, tolerance)
    # The model that is found may beat the tolerance, by about one Hankel value's step.
    request.resolve(
        lambda one: (tolerance / 4) ** 2 * (one.nominal_outputs().sum() or one.output())
    )
    with request.sharing_cores() as workers:
        if request.kept_order and not any(one.least_order for one in request.certifiers):
            results = without_search(request, 0)
            if _largest_ratio(request, results) <= tolerance:
                return results
        if results := _least_order(request, workers, tolerance, effort, slack, conic):
            return results
        results = exact_results(request)
    if (reached := _largest_ratio(request, results)) > tolerance:
        raise InputError(
            f"tolerance is {tolerance:g}, but float64 cannot certify less than {reached:.1e} "
            "for this system. Ask for a larger tolerance."
        )
    is_exact(request.full, request.full.minimal_order, request.kept_order)
    return results


def _ratio(certifier: Certifier, found: Certificate | Reduction) -> float:
    """Return the largest of the relative errors that the tolerance is about."""
    output = certifier.nominal_outputs().sum()
    weighted = float(found.nominal_error / output) ** 0.5 if output else 0.0
    nominal = max(weighted, float(found.relative_nominal_error or 0)) if output else 0.0
    return max(certifier.relative_rms(float(found.bound)), nominal)


def _largest_ratio(request: Request, found: list[Certificate] | list[Reduction]) -> float:
    return max(_ratio(certifier, found[i]) for i, certifier in enumerate(request.certifiers))


def _least_order(
    request: Request,
    workers: Workers,
    tolerance: float,
    effort: int,
    slack: float,
    conic: ConicSolver,
) -> list[Reduction]:
    """Gallop upwards from the first order that the lower bound allows, then bisect."""
    certifiers, minimal = request.certifiers, request.full.minimal_order
    ceilings = [tolerance**2 * one.output() for one in certifiers]
    request.report("ruling out orders with the lower bound")
    centres = [_variant(one, 0.0, one.mean) for one in certifiers]
    lowest = max(_first_possible(one, tolerance) for one in certifiers + centres)
    failed, passed, stride, capacity = lowest - 1, minimal, max(1, lowest // 8), 0
    best: list[Certificate] = []
    while passed - failed > 1:
        order = (failed + passed) // 2 if best else min(failed + stride, passed - 1)
        if order > capacity:
            capacity = min(round_up(order + order // 4, 4), minimal - 1)
            designer = Designer(request, workers, capacity, effort, slack)
        found = designer.design(order, [truncations(one, order) for one in certifiers], ceilings)
        if _largest_ratio(request, found) <= tolerance:
            passed, best = order, found
        else:
            failed, stride = order, 2 * stride
    if not best:
        return []
    # The LMI is the slowest start, so it is solved only at the order that was chosen.
    request.report("solving the LMI")
    known = [baselines(one, passed, conic, workers) for one in certifiers]
    others = designer.design(passed, known, ceilings, effort=0)
    results = []
    for certifier, one, other, compared in zip(certifiers, best, others, known, strict=True):
        better = other.bound < one.bound and (not slack or other.nominal_error <= one.nominal_error)
        if better and _ratio(certifier, other) <= tolerance:
            one = other
        results.append(conclude(certifier, one, compared, slack, keep_nominal=True))
    return results


def _variant(certifier: Certifier, radius: float, mean: HostArray | None) -> Certifier:
    covariances = CovarianceSet(certifier.covariances.nominal, radius)
    return type(certifier)(
        certifier.full, covariances, mean, certifier.constraints, certifier.shaping
    )


def _note_a_dominant_mean(certifiers: list[Certifier], tolerance: float) -> None:
    for one in (one for one in certifiers if one.mean is not None):
        centred = _variant(one, one.covariances.radius, None)
        totals = np.array([one.output(), one.nominal_outputs().sum()])
        moving = np.array([centred.output(), centred.nominal_outputs().sum()])
        if (ratio := np.max(totals / np.where(moving > 0, moving, np.inf))) > 4:
            notify(
                "the input's mean causes most of the output, so the tolerance allows an error of "
                f"{percent(tolerance * ratio**0.5)} of the part that fluctuates. If the model "
                "describes deviations from an operating point, drop the mean (--mean 0)."
            )
            return


def _first_possible(certifier: Certifier, tolerance: float) -> int:
    if not (budget := tolerance**2 * certifier.output()):
        return 1
    # The states are sorted and output normal, so the tail of B suggests where to aim the bound.
    B = certifier.full.core.B
    worst = certifier.white.covariances.worst(B.T @ B).covariance
    tails = np.cumsum(np.sum(B @ worst * B, axis=1)[::-1])
    guess = int(np.clip(np.sum(tails > budget), 1, max(1, certifier.full.minimal_order - 1)))
    return max(1, certifier.least_order, int(np.sum(certifier.lower_bounds(guess) > budget)))
