"""Designs along a path of balls, each warm-started from its neighbour."""

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._certify.certifier import Certificate
from jdromor._certify.request import Request
from jdromor._errors import InputError
from jdromor._evaluation.prepared import System
from jdromor._reduction.baselines import baselines
from jdromor._reduction.conclude import conclude, deliver
from jdromor._reduction.design import Designer
from jdromor._reduction.exact import without_search
from jdromor._reduction.result import Reduction
from jdromor._search.multistart import Candidate
from jdromor._search.polish import polish
from jdromor._types import Numbers, Progress

# A warm start replaces a model only for more than rounding, so that its step count stays its own.
_WORTHWHILE = 1 - 1e-6


def sweep(
    system: System,
    ball: WassersteinBall,
    order: int,
    *,
    effort: int = 1,
    progress: Progress | None = None,
    keep_feedthrough: bool = False,
    keep_unstable: bool = False,
    match_dc: bool = False,
    output_weights: Numbers | str | None = None,
) -> Reduction:
    """Design a certified model for each ball along a path, such as a range of radii.

    The two ends get the global search of `reduce`. Every other model is refined from its
    neighbours, which is much faster.

    Args:
        system, order: As in `reduce`, and so are the options.
        ball: A batch of balls with one axis, in which neighbours are alike.

    Returns:
        A `Reduction` with that batch axis. The LMI stage is not run, so its `lmi` is None.
    """
    effort = _checks.whole_number("effort", effort, 0)
    constraints = {"keep_feedthrough": keep_feedthrough, "match_dc": match_dc}
    request = Request("sweep", system, ball, progress, keep_unstable, output_weights, **constraints)
    order = request.aim_at(order)
    if len(request.batch) != 1:
        raise InputError(
            f"the ball has batch shape {request.batch}, but a sweep needs one batch axis, as in "
            "WassersteinBall(Q, np.linspace(0, 1, 11)). For one ball use reduce."
        )
    with request.sharing_cores() as workers:
        certifiers, last = request.certifiers, len(request.certifiers) - 1
        if results := without_search(request, order):
            return deliver(request, results, request.batch)
        designer = Designer(request, workers, order, effort)
        known = [baselines(one, order, None, workers) for one in certifiers]

        def polished(index: int, start: Candidate) -> Certificate:
            request.report(f"refining for ball {index + 1} of {last + 1}")
            space = designer.spaces[index]
            return space.certify(*polish([space], [start], designer.solve))

        def from_scratch(index: int) -> Certificate:
            request.report(f"searching for the best model of order {order}")
            return polished(index, designer.search(designer.spaces[index], order, known[index])[0])

        def from_neighbour(index: int, neighbour: Certificate) -> Certificate:
            pair = designer.spaces[index].pair_of(neighbour.model)
            return polished(index, Candidate("neighbour", pair))

        found = [from_scratch(0)]
        for index in range(1, last + 1):
            found.append(from_neighbour(index, found[-1]))
        # The best basin can change along the way, so come back for as long as that helps.
        for index in range(last, -1, -1):
            rival = from_scratch(last) if index == last else from_neighbour(index, found[index + 1])
            if not rival.bound < _WORTHWHILE * found[index].bound:
                break
            found[index] = rival
        results = list(map(conclude, certifiers, found, known))
    return deliver(request, results, request.batch)
