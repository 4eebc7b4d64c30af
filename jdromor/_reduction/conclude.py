"""From certificates to the result that users get, with the notices that they need."""

import dataclasses
import math

import numpy as np

from jdromor._certify.certifier import Certificate, Certifier
from jdromor._certify.posing import note_if_loose
from jdromor._certify.request import Request
from jdromor._errors import InputError, notify
from jdromor._linalg.arrays import to_device, to_host
from jdromor._reduction.baselines import TRUNCATIONS, Baselines
from jdromor._reduction.resonances import note_drowned_resonances
from jdromor._reduction.result import Reduction, leading_poles, stacked
from jdromor._rounding import percent
from jdromor._systems.splitting import live_order

# Users are told of an output whose relative error is this many times that of all outputs together,
# unless it is below the second figure, or below their tolerance.
_FAR_WORSE, _HARMLESS = 4.0, 0.01


def conclude(
    certifier: Certifier,
    found: Certificate,
    known: Baselines,
    slack: float = 0.0,
    *,
    keep_nominal: bool = False,
) -> Reduction:
    """Return the result for one ball: the model that was found, unless a baseline is better.

    With slack, or with `keep_nominal`, a baseline must also have no larger nominal error.
    """
    rivals = known.certificates()
    compared = {one.start: one.bound for one in rivals}
    rivals = [] if certifier.constraints.match_dc else rivals
    first = [one.bound for one in rivals[:1] if math.isfinite(one.bound)]
    if slack or keep_nominal:
        rivals = [one for one in rivals if one.nominal_error <= found.nominal_error]
    best = min([found, *rivals], key=lambda one: one.bound)
    if not math.isfinite(best.bound):
        raise InputError(
            "no model could be certified in float64. Rescale the inputs and outputs so that the "
            "numbers are nearer 1, or try a lower order."
        )
    note_if_loose(certifier, best)
    if not (floor := certifier.lower_bound(live_order(best.model))) <= best.bound:
        raise RuntimeError(
            f"internal error: the lower bound, {floor:.6g}, is above the bound, {best.bound:.6g}, "
            "so one of them is false. Please report this, with the system and the ball."
        )
    path = np.maximum(np.r_[first, found.history[1:], best.bound], best.bound)
    return Reduction(
        model=best.model,
        bound=best.bound,
        worst_covariance=to_device(best.worst_covariance),
        nominal_error=best.nominal_error,
        lower_bound=floor,
        relative_error=certifier.relative_rms(best.bound),
        lmi=known.lmi(),
        truncation_bound=compared.get(TRUNCATIONS[0]),
        plain_truncation_bound=compared.get(TRUNCATIONS[1]),
        history=np.fmin.accumulate(path),
        steps=found.steps,
        converged=found.converged,
        ball=certifier.ball,
        _starts=(best.start,),
        relative_nominal_error=best.relative_nominal_error,
        output_errors=best.output_errors,
        output_weights=certifier.full.output_weights,
        slack=slack,
    )


def deliver(
    request: Request,
    results: list[Reduction],
    batch: tuple[int, ...],
    tolerance: float | None = None,
) -> Reduction:
    """Return one result with batch axes, for the system as it was given."""
    result = stacked([_with_kept_poles(one, request) for one in results], batch)
    _note_a_poor_output(results, min(tolerance or 1, _HARMLESS))
    note_drowned_resonances(request.certifiers[0], results[0].model)
    if np.any((to_host(result.model.D) != 0) & (to_host(request.full.system.D) == 0)):
        notify(
            "the model has gained a feedthrough: its D is not zero where the system's is. That "
            "lowers its error for these inputs, but passes fast inputs straight through, and can "
            "make an algebraic loop. To forbid it, pass keep_feedthrough=True (--keep-feedthrough)."
        )
    return result


def _with_kept_poles(result: Reduction, request: Request) -> Reduction:
    result, split = dataclasses.replace(result, doubt=request.full.unproved), request.split
    if split is None:
        return result
    lmi = result.lmi and dataclasses.replace(result.lmi, model=split.joined(result.lmi.model))
    kept = () if split.kept is None else leading_poles(split.kept, split.kept.order)
    return dataclasses.replace(result, model=split.joined(result.model), lmi=lmi, _kept=kept)


def _note_a_poor_output(results: list[Reduction], harmless: float) -> None:
    for one in results:
        assert one.output_errors is not None
        worst, overall = np.max(one.output_errors), float(one.relative_nominal_error or 0)
        if one.output_weights is None and max(_FAR_WORSE * overall, harmless) < worst < math.inf:
            notify(
                f"one output is far worse than the rest: the nominal error of output "
                f"{np.argmax(one.output_errors)} (counting from 0) is {percent(worst)} of its own "
                f"size, against {percent(overall)} for all outputs together. Small outputs count "
                'for little. To make each count alike, pass output_weights="relative" '
                "(--output-weights relative)."
            )
            return
