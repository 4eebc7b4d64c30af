"""The smallest order that meets a tolerance."""

import numpy as np

from jdromor._certify.certifier import Certificate, Certifier
from jdromor._certify.request import Request
from jdromor._errors import InputError, notify
from jdromor._linalg.arrays import round_up
from jdromor._lmi.sdp import ConicSolver
from jdromor._reduction.baselines import Baselines, baselines, truncations
from jdromor._reduction.conclude import conclude
from jdromor._reduction.design import Design, Designer
from jdromor._reduction.exact import exact_results, is_exact, without_search
from jdromor._reduction.result import Reduction
from jdromor._reduction.slack import spend_slack
from jdromor._rounding import percent
from jdromor._search.space import variant
from jdromor._threads import Workers

# A model from the LMI's start replaces the one found if its bound is below this share of it.
_BETTER = 1 - 1e-4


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
    centres = [variant(one, 0.0, one.mean) for one in certifiers]
    lowest = max(_first_possible(one, tolerance) for one in certifiers + centres)
    failed, passed, stride, capacity = lowest - 1, minimal, max(1, lowest // 8), 0
    best: list[Design] = []
    accepted: list[Certificate] = []

    def spending(found: list[Design], known: list[Baselines]) -> list[Certificate]:
        return [
            spend_slack(designer, i, known[i], one, slack, ceilings[i])
            for i, one in enumerate(found)
        ]

    while passed - failed > 1:
        order = (failed + passed) // 2 if best else min(failed + stride, passed - 1)
        if order > capacity:
            capacity = min(round_up(order + order // 4, 4), minimal - 1)
            designer = Designer(request, workers, capacity, effort)
        known = [truncations(one, order) for one in certifiers]
        found = designer.design(order, known)
        models = [one.certificate for one in found]
        if (
            _largest_ratio(request, models) > tolerance
        ):  # slack may yet bring the nominal error down
            models = spending(found, known)
        if _largest_ratio(request, models) <= tolerance:
            passed, best, accepted = order, found, models
        else:
            failed, stride = order, 2 * stride
    if not best:
        return []
    # The LMI is the slowest start, so it is solved only at the order that was chosen.
    request.report("solving the LMI")
    known = [baselines(one, passed, conic, workers) for one in certifiers]
    rivals = zip(best, designer.design(passed, known, effort=0), strict=True)
    final = [
        new if new.certificate.bound < _BETTER * old.certificate.bound else old
        for old, new in rivals
    ]
    if any(one is not best[i] or one.certificate is accepted[i] for i, one in enumerate(final)):
        models = spending(final, known)
        accepted = models if _largest_ratio(request, models) <= tolerance else accepted
    return [
        conclude(*one, slack, keep_nominal=True)
        for one in zip(certifiers, accepted, known, strict=True)
    ]


def _note_a_dominant_mean(certifiers: list[Certifier], tolerance: float) -> None:
    for one in (one for one in certifiers if one.mean is not None):
        centred = variant(one, one.covariances.radius, None)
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
