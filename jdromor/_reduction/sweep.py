"""Designs along a path of balls, each warm-started from its neighbour."""

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._certify.certifier import Certificate
from jdromor._certify.request import Request
from jdromor._errors import InputError
from jdromor._evaluation.prepared import System
from jdromor._reduction import steps
from jdromor._reduction.result import Reduction, join
from jdromor._refinement.objective import Candidate
from jdromor._types import Progress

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
) -> Reduction:
    """One certified model for each ball of a one-dimensional batch, such as a range of radii.

    The two ends get the global search of `reduce`. Every other model is refined from its
    neighbours, which is much faster. The LMI stage is not run, so `.lmi` is None. The other
    options are those of `reduce`.
    """
    effort = _checks.whole_number("effort", effort, 0)
    constraints = {"keep_feedthrough": keep_feedthrough, "match_dc": match_dc}
    request = Request("sweep", system, ball, progress, keep_unstable, **constraints)
    order = request.aim_at(order)
    if len(request.batch) != 1:
        raise InputError(
            f"the ball has batch shape {request.batch}, but a sweep needs one batch axis, as in "
            "WassersteinBall(Q, np.linspace(0, 1, 11)). For one ball use reduce."
        )
    with request.sharing_cores():
        certifiers, last = request.certifiers, len(request.certifiers) - 1
        if results := steps.without_search(request, order):
            return join(request, results, request.batch)
        request.report("balanced truncation")
        known = [steps.truncations(request, one, order) for one in certifiers]

        def polished(index: int, start: Candidate | Certificate) -> Certificate:
            request.report(f"refining for ball {index + 1} of {last + 1}")
            return steps.certify(
                certifiers[index], *steps.descend_from([certifiers[index]], [start], order)
            )

        def from_scratch(index: int) -> Certificate:
            request.report(f"searching for the best model of order {order}")
            arena = steps.arena_for(request, [certifiers[index]], order)
            (winner,) = steps.search_from([certifiers[index]], arena, [known[index]], order, effort)
            return polished(index, winner)

        def from_neighbour(index: int, neighbour: Certificate) -> Certificate:
            return polished(index, neighbour._replace(start="neighbour"))

        found = [from_scratch(0)]
        for index in range(1, last + 1):
            found.append(from_neighbour(index, found[-1]))
        # The best basin can change along the way, so come back for as long as that helps.
        for index in range(last, -1, -1):
            rival = from_scratch(last) if index == last else from_neighbour(index, found[index + 1])
            if not rival.bound < _WORTHWHILE * found[index].bound:
                break
            found[index] = rival
        results = list(map(steps.conclude, certifiers, found, known))
    return join(request, results, request.batch)
