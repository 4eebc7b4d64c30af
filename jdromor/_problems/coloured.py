"""Balls with a shaping filter, whose noise is still independent from step to step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import jax
import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.balancing import truncate_along
from jdromor._evaluation.weighting import NOISE_FLOOR, Colour, weighted_directions, white_equivalent
from jdromor._linalg import circle
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.circle import Rational
from jdromor._linalg.conditioning import limit_transient_growth
from jdromor._linalg.eigenvalues import eigenvalues
from jdromor._linalg.enclosure import ROUND_UP, Enclosure
from jdromor._linalg.normal_form import Triple, project, residualised
from jdromor._problems.problem import Certificate, Demands, Problem
from jdromor._problems.white import WhiteProblem
from jdromor._proof import hankel, series
from jdromor._proof.dissipation import CorrelatedError
from jdromor._proof.error_matrix import bound_error_matrix
from jdromor._proof.stability import ProvenStable, prove_model, prove_system
from jdromor._refinement.grid_objective import GridObjective, Inputs
from jdromor._refinement.objective import Objective
from jdromor._refinement.steady_state import SteadyState
from jdromor._refinement.surrogate import surrogate, whole
from jdromor._systems import cayley
from jdromor._systems.compressed import CompressedSystem, Remainder
from jdromor._systems.matrices import fingerprint, host_matrices
from jdromor._systems.state_space import StateSpace


class Shaping:
    """A ball's filter, or the lack of one, in the forms that the balls of a batch share."""

    def __init__(self, analysis: Analysis, given: StateSpace | None) -> None:
        self.given, self.shift = given, analysis.shift
        self.key = None if given is None else fingerprint(given)
        self.whole: series.Whole | None = None
        self.discrete: tuple[Triple[np.ndarray], HostArray] | None = None
        if given is not None:
            D = host_matrices(given)[1]
            self.whole = series.whole(prove_model(analysis, given), Enclosure.exact(D))
            self.discrete = cayley.as_function_of_z(self.whole.image.rounded(), D, self.shift)

    @cached_property
    def response(self) -> Rational | None:
        return None if self.discrete is None else _tabulated(*self.discrete, None)

    @cached_property
    def peak(self) -> float:
        """A proven bound on the largest gain."""
        if self.whole is None:
            return 1.0
        image, D = self.whole
        outputs, noises = D.high.shape
        apart = D.norm() if self.shift else 0.0
        proper = CorrelatedError(
            series.Whole(image, D.scaled(0.0 if self.shift else 1.0)), self.shift
        )
        tone, no_mean = CovarianceSet(np.zeros((noises, noises)), 1.0), np.zeros((outputs, 1))
        return (math.sqrt(proper.bound(tone, Enclosure.exact(no_mean))) + apart) * ROUND_UP


def _tabulated(image: Triple[np.ndarray], D: HostArray, shift: float | None) -> Rational:
    return circle.tabulate(
        lambda angles: cayley.response(image, D, shift, angles), [(eigenvalues(image.A), 1)]
    )


class ColouredProblem(Problem):
    """The error is tr(MQ), for the M of the error behind the filter."""

    correlated = False

    def __init__(
        self,
        analysis: Analysis,
        covariances: CovarianceSet,
        mean: HostArray | None,
        demands: Demands,
        shaping: Shaping,
    ) -> None:
        super().__init__(analysis, covariances, mean, demands)
        self.shaping = shaping

    @property
    def ball(self) -> WassersteinBall:
        given, correlated = self.shaping.given, self.correlated
        return WassersteinBall(
            *self.covariances, mean=self.mean, filter=given, correlated=correlated
        )

    @property
    def typical(self) -> HostArray:
        """A covariance of the noise that stands for the whole ball."""
        return self.covariances.typical

    def colour(self, covariance: HostArray) -> Colour:
        return Colour.of(self.shaping.discrete, covariance)

    @cached_property
    def white(self) -> WhiteProblem:
        covariance = self.colour(self.typical).covariance
        return WhiteProblem(self.analysis, CovarianceSet(covariance, 0.0), None)

    @property
    def free_feedthrough(self) -> HostArray:
        free = np.full(self.analysis.system.n_inputs, not self.demands.keep_feedthrough)
        if self.analysis.dt == 0:  # white noise must not reach the output
            whole = self.shaping.whole
            free &= False if whole is None else ~whole.D.high.any(axis=1)
        return free.astype(float)

    def _directions(self, covariance: HostArray) -> tuple[HostArray, HostArray]:
        core, shift = self.analysis.core, self.analysis.shift
        B = cayley.controllability_input(core, shift)
        return self.analysis.recall(
            ("weighted directions", self.shaping.key, covariance.tobytes()),
            lambda: weighted_directions(core.A, B, self.colour(covariance)),
        )

    def truncation(self, order: int) -> StateSpace:
        return truncate_along(self.analysis, order, *self._directions(self.covariances.nominal))

    def further_starts(self, order: int) -> dict[str, Triple[np.ndarray]]:
        balanced = project(self.analysis.core, self._directions(self.typical)[0])
        return {"residualisation": residualised(balanced, order)}

    @classmethod
    def objectives(cls, problems: Sequence[Self], order: int, *, rough: bool) -> list[Objective]:
        first, analysis = problems[0], problems[0].analysis
        system = whole(analysis)
        assert system.tables is not None
        # The time until the powers of A halve counts a dead time too, which no pole shows.
        squarings = max(int(np.count_nonzero(np.asarray(system.tables.powers.sizes) > 0.5)), 1)
        if rough:
            directions, values = first._directions(first.typical)
            system = surrogate(analysis, order, lambda: (directions, [values**2]))
        host = jax.tree.map(np.asarray, system)
        zero = np.zeros_like(analysis.D)
        response = analysis.recall(
            ("response", host.system.A.tobytes()),
            lambda: _tabulated(host.system, zero, analysis.shift),
        )
        objectives: list[Objective] = []
        for one in problems:
            A, B, C = host.system
            proxy = host._replace(
                system=Triple(A, white_equivalent(A, B, one.colour(one.typical)), C)
            )
            mean = np.zeros(B.shape[1]) if one.mean is None else one.mean
            inputs = Inputs(
                one.covariances, one.typical, mean, one.shaping.response, one.correlated
            )
            matched = one.demands.match_dc
            settling = squarings + (0 if matched else 3 if mean.any() else 50)
            steady = SteadyState(
                analysis.full_gain - analysis.D if matched else None,
                np.array(cayley.gain_scale(analysis.shift)),
                one.free_feedthrough,
                np.array(settling) if matched or one.mean is not None else None,
            )
            objectives.append(GridObjective(response, analysis.shift, inputs, proxy, steady, rough))
        return objectives

    def output(self) -> float:
        D = self.analysis.D * (1 if self.analysis.dt else self._without_white_noise())
        system = series.whole(prove_system(self.analysis), Enclosure.exact(D))
        mean = np.zeros(D.shape[1]) if self.mean is None else self.mean
        return self._worst_output(system, self.analysis.gain @ mean)

    def _without_white_noise(self) -> HostArray:
        whole = self.shaping.whole
        return np.zeros(1) if whole is None else (~whole.D.high.any(axis=1)).astype(float)

    def _shaped_response(self, system: series.Whole) -> Rational:
        def compute() -> Rational:
            image, D = series.shaped(system, self.shaping.whole, self.analysis.shift)
            return _tabulated(image.rounded(), D.high, self.analysis.shift)

        return self.analysis.recall(("shaped response", self.shaping.key), compute)

    def _worst_output(self, system: series.Whole, steady: HostArray) -> float:
        _, rule, values = self._shaped_response(system)
        weights = cayley.over_frequency(rule, self.analysis.shift).weights
        M = np.tensordot(weights, circle.adjoint(np.asarray(values)) @ values, 1).real
        return self.covariances.worst(M).value + float(steady @ steady)

    def _parts(self, model: StateSpace) -> tuple[series.Whole, series.Whole, Enclosure]:
        """The system and the model, less the system's D, and the error that the mean causes."""
        system, reduced = prove_system(self.analysis), prove_model(self.analysis, model)
        direct = Enclosure.exact(self.analysis.D) - Enclosure.exact(host_matrices(model)[1])
        if self.analysis.dt == 0:
            series.require_no_white_output(direct, self.shaping.whole)
        first, second = (
            series.whole(system, direct.scaled(0.0)),
            series.whole(reduced, direct.scaled(-1.0)),
        )
        return first, second, self._offset(reduced, direct)

    def _prove(self, model: StateSpace) -> Certificate:
        analysis, (system, reduced, offset) = self.analysis, self._parts(model)
        system, reduced = (
            series.shaped(one, self.shaping.whole, analysis.shift) for one in (system, reduced)
        )
        full = analysis.recall(
            ("shaped", self.shaping.key), lambda: ProvenStable(limit_transient_growth(system.image))
        )
        M = analysis.recall(
            ("error matrix", self.shaping.key, fingerprint(model)),
            lambda: bound_error_matrix(
                full, ProvenStable(limit_transient_growth(reduced.image)), reduced.D
            ),
        )
        return self._from_error_matrix(model, M, offset)

    def _white_input(
        self, covariance: HostArray, shift: float | None = None
    ) -> tuple[HostArray, HostArray, float]:
        """A and B of a white-input system whose Hankel matrices bound this problem, and the doubt.

        Without a shift they bound the mean square, and with the system's, the peak gain.
        """
        core, colour = self.analysis.core, self.colour(covariance)
        B = cayley.controllability_input(core, shift)
        size = np.linalg.norm(B, axis=0) @ np.sqrt(np.diag(colour.covariance))
        doubt = 4 * (2.0**self.analysis.doublings + 10 * len(B)) * EPSILON
        doubt += 0.0 if self.shaping.given is None else 3 * NOISE_FLOOR**0.5
        return core.A, white_equivalent(core.A, B, colour), doubt * size

    def _floors_at(self, covariance: HostArray, order: int) -> HostArray:
        A, B, doubt = self._white_input(covariance)
        equivalent = Analysis(CompressedSystem(StateSpace(A, B, self.analysis.core.C, dt=1)))
        unit = CovarianceSet(np.eye(equivalent.system.n_inputs), 0.0)
        roots = np.sqrt(hankel.lower_bounds(equivalent, unit, order)) - doubt
        return np.pad(np.maximum(roots, 0) ** 2, (0, self.analysis.system.order + 1 - len(roots)))

    def _floors(self, order: int) -> HostArray:
        return self._floors_at(self.typical, order)

    def _worst_of(self, remainder: Remainder) -> float:
        nominal, radius = self.covariances
        deviation = math.sqrt(max(np.linalg.eigvalsh(nominal)[-1], 0))
        energy, mean = math.sqrt(np.trace(remainder.energy)), 0 if self.mean is None else self.mean
        extra = radius * (remainder.peak if self.correlated else energy)
        root = self.shaping.peak * (deviation * energy + extra)
        return float(root + remainder.peak * np.linalg.norm(mean)) ** 2 * ROUND_UP
