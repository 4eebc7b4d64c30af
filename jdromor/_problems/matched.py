"""The paper's ball, for a model that must have the system's steady-state gain."""

from collections.abc import Sequence
from typing import Self

from jdromor._problems.coloured import ColouredProblem, Shaping
from jdromor._problems.white import WhiteProblem
from jdromor._refinement.objective import Objective


class MatchedProblem(WhiteProblem):
    """B̂ no longer follows from the pair, so the objective is that of a ball with no filter."""

    @classmethod
    def objectives(cls, problems: Sequence[Self], order: int, *, rough: bool) -> list[Objective]:
        analysis, demands = (
            problems[0].analysis,
            problems[0].demands._replace(keep_feedthrough=True),
        )
        unshaped = [
            ColouredProblem(analysis, one.covariances, one.mean, demands, Shaping(analysis, None))
            for one in problems
        ]
        return ColouredProblem.objectives(unshaped, order, rough=rough)
