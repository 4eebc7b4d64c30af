"""The paper's ball: inputs that are independent from step to step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.balancing import truncate
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import ROUND_UP, Enclosure
from jdromor._problems.problem import Certificate, Problem
from jdromor._proof import hankel
from jdromor._proof.dual import bound_trace
from jdromor._proof.error_matrix import ErrorMatrix, bound_error_matrix
from jdromor._proof.series import require_no_white_output
from jdromor._proof.stability import ProvenStable, prove_model, prove_system
from jdromor._refinement.gramian_objective import GramianObjective
from jdromor._refinement.objective import Objective
from jdromor._refinement.surrogate import surrogate, whole
from jdromor._systems.compressed import Remainder
from jdromor._systems.matrices import fingerprint, host_matrices
from jdromor._systems.state_space import StateSpace


class WhiteProblem(Problem):
    """The error is tr(MQ), for one matrix M."""

    @property
    def ball(self) -> WassersteinBall:
        return WassersteinBall(*self.covariances, mean=self.mean)

    @property
    def white(self) -> WhiteProblem:
        return self

    def output(self) -> float:
        core, D, shift = self.analysis.core, self.analysis.D, self.analysis.shift
        power = self.covariances.worst(core.B.T @ core.B + (D.T @ D if shift is None else 0)).value
        if self.mean is not None:
            power += float(np.sum((self.analysis.gain @ self.mean) ** 2))
        return power

    def truncation(self, order: int) -> StateSpace:
        return truncate(self.analysis, order, self.covariances.nominal)

    @classmethod
    def objectives(cls, problems: Sequence[Self], order: int, *, rough: bool) -> list[Objective]:
        analysis, sets = problems[0].analysis, [one.covariances for one in problems]

        def energies() -> tuple[HostArray, list[HostArray]]:
            weight = sets[0].envelope
            if len(sets) > 1:
                weight = np.mean([one.envelope / (np.trace(one.envelope) or 1) for one in sets], 0)
            directions, _ = analysis.directions(weight)
            rotated = directions.T @ analysis.core.B
            return directions, [np.sum(rotated @ one.typical * rotated, axis=1) for one in sets]

        system = surrogate(analysis, order, energies) if rough else whole(analysis)
        return [GramianObjective(analysis, system, one.covariances, one.mean) for one in problems]

    def _prove(self, model: StateSpace) -> Certificate:
        analysis = self.analysis
        key = "error matrix", fingerprint(model)
        M, reduced, direct = analysis.recall(key, lambda: _error_matrix(analysis, model))
        return self._from_error_matrix(model, M, self._offset(reduced, direct))

    def _floors(self, order: int) -> HostArray:
        return hankel.lower_bounds(self.analysis, self.covariances, order)

    def _worst_of(self, remainder: Remainder) -> float:
        offset = 0.0 if self.mean is None else remainder.peak**2 * float(self.mean @ self.mean)
        return bound_trace(Enclosure.exact(remainder.energy), self.covariances) + offset * ROUND_UP


def _error_matrix(
    analysis: Analysis, model: StateSpace
) -> tuple[ErrorMatrix, ProvenStable, Enclosure]:
    system, reduced = prove_system(analysis), prove_model(analysis, model)
    direct = Enclosure.exact(analysis.D) - Enclosure.exact(host_matrices(model)[1])
    if analysis.dt == 0:
        require_no_white_output(direct, None)
    return bound_error_matrix(system, reduced, direct), reduced, direct
