"""The paper's ball: inputs that are independent from step to step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._evaluation.analysis import Analysis, fingerprint, host_matrices
from jdromor._evaluation.balancing import truncate
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import ROUND_UP, Enclosure
from jdromor._linalg.normal_form import steady_gain
from jdromor._problems.problem import Certificate, Problem
from jdromor._proof import hankel
from jdromor._proof.dual import bound_trace
from jdromor._proof.error_matrix import ErrorMatrix, bound_error_matrix
from jdromor._proof.stability import ProvenStable, UnboundedError, prove_model, prove_system
from jdromor._refinement.gramian_objective import GramianObjective
from jdromor._refinement.objective import Objective
from jdromor._refinement.surrogate import surrogate, whole
from jdromor._systems import cayley
from jdromor._systems.stand_in import Remainder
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
            gain = cayley.gain_scale(shift) * steady_gain(core) + D
            power += float(np.sum((gain @ self.mean) ** 2))
        return power

    def truncation(self, order: int) -> StateSpace:
        return truncate(self.analysis, order, self.covariances.nominal)

    @classmethod
    def objectives(cls, problems: Sequence[Self], order: int, *, rough: bool) -> list[Objective]:
        analysis, sets = problems[0].analysis, [one.covariances for one in problems]
        system = surrogate(analysis, sets, order) if rough else whole(analysis)
        return [GramianObjective(analysis, system, one.covariances, one.mean) for one in problems]

    def _prove(self, model: StateSpace) -> Certificate:
        analysis = self.analysis
        key = "error matrix", fingerprint(model)
        M, reduced, direct = analysis.recall(key, lambda: _error_matrix(analysis, model))
        offset = 0.0
        if self.mean is not None:
            gain = prove_system(analysis).gain - reduced.gain
            gain = gain.scaled(cayley.gain_scale(analysis.shift)) + direct
            size = (gain @ Enclosure.exact(self.mean[:, None])).norm()
            offset = size * size
        return Certificate(
            model,
            bound=bound_trace(M.ceiling, self.covariances) + offset,
            nominal_error=max(float(np.sum(M.estimate * self.covariances.nominal)), 0.0) + offset,
            worst_covariance=self.covariances.worst(M.estimate).covariance,
            offset=offset,
        )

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
    if analysis.dt == 0 and direct.high.any():
        raise UnboundedError("the model's D differs from the system's, so white noise gets through")
    return bound_error_matrix(system, reduced, direct), reduced, direct
