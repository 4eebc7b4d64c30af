"""Balls with a shaping filter, whose noise is still independent from step to step."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify import hankel, series
from jdromor._certify.certifier import Certificate, Certifier, Constraints
from jdromor._certify.dissipation import CorrelatedError
from jdromor._certify.error_matrix import bound_error_matrix
from jdromor._certify.stability import ProvenStable, prove_model, prove_system
from jdromor._certify.white import WhiteCertifier
from jdromor._evaluation.balancing import truncate_along
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._evaluation.weighting import NOISE_FLOOR, Colour, weighted_directions, white_equivalent
from jdromor._linalg import circle
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._linalg.circle import Rational
from jdromor._linalg.conditioning import limit_transient_growth
from jdromor._linalg.eigenvalues import eigenvalues
from jdromor._linalg.enclosure import ROUND_UP, Enclosure
from jdromor._linalg.normal_form import Triple, project, residualised
from jdromor._systems import cayley
from jdromor._systems.compressed import Remainder
from jdromor._systems.matrices import exact_feedthrough, fingerprint, host_matrices
from jdromor._systems.state_space import StateSpace


class Shaping:
    """A ball's filter, or the lack of one, in the forms that the balls of a batch share."""

    def __init__(self, full: FullOrderModel, given: StateSpace | None) -> None:
        self.given, self.shift = given, full.shift
        self.key = None if given is None else fingerprint(given)
        self.whole: series.Whole | None = None
        self.discrete: tuple[Triple[np.ndarray], HostArray] | None = None
        if given is not None:
            D = host_matrices(given)[1]
            self.whole = series.whole(
                prove_model(full, given, weighted=False), exact_feedthrough(given)
            )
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


class ColouredCertifier(Certifier):
    """The error is tr(MQ), for the M of the error behind the filter."""

    correlated = False

    def __init__(
        self,
        full: FullOrderModel,
        covariances: CovarianceSet,
        mean: HostArray | None,
        constraints: Constraints,
        shaping: Shaping,
    ) -> None:
        super().__init__(full, covariances, mean, constraints)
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
    def white(self) -> WhiteCertifier:
        covariance = self.colour(self.typical).covariance
        return WhiteCertifier(self.full, CovarianceSet(covariance, 0.0), None)

    @property
    def free_feedthrough(self) -> HostArray:
        free = np.full(self.full.system.n_inputs, not self.constraints.keep_feedthrough)
        if self.full.dt == 0:  # white noise must not reach the output
            whole = self.shaping.whole
            free &= False if whole is None else ~whole.D.high.any(axis=1)
        return free.astype(float)

    def _directions(self, covariance: HostArray) -> tuple[HostArray, HostArray]:
        core, shift = self.full.core, self.full.shift
        B = cayley.controllability_input(core, shift)
        return self.full.recall(
            ("weighted directions", self.shaping.key, covariance.tobytes()),
            lambda: weighted_directions(core.A, B, self.colour(covariance)),
        )

    def truncation(self, order: int) -> StateSpace:
        return truncate_along(self.full, order, *self._directions(self.covariances.nominal))

    def further_starts(self, order: int) -> dict[str, Triple[np.ndarray]]:
        balanced = project(self.full.core, self._directions(self.typical)[0])
        return {"residualisation": residualised(balanced, order)}

    def output(self) -> float:
        D = self.full.D * (1 if self.full.dt else self._without_white_noise())
        system = series.whole(prove_system(self.full), Enclosure.exact(D))
        mean = np.zeros(D.shape[1]) if self.mean is None else self.mean
        return self._worst_output(system, self.full.gain @ mean)

    def _without_white_noise(self) -> HostArray:
        whole = self.shaping.whole
        return np.zeros(1) if whole is None else (~whole.D.high.any(axis=1)).astype(float)

    def _shaped_response(self, system: series.Whole) -> Rational:
        def compute() -> Rational:
            image, D = series.shaped(system, self.shaping.whole, self.full.shift)
            return _tabulated(image.rounded(), D.high, self.full.shift)

        return self.full.recall(("shaped response", self.shaping.key), compute)

    def _worst_output(self, system: series.Whole, steady: HostArray) -> float:
        _, rule, values = self._shaped_response(system)
        weights = cayley.over_frequency(rule, self.full.shift).weights
        M = np.tensordot(weights, circle.adjoint(np.asarray(values)) @ values, 1).real
        return self.covariances.worst(M).value + float(steady @ steady)

    def _parts(self, model: StateSpace) -> tuple[series.Whole, series.Whole, Enclosure]:
        """The system and the model, less the system's D, and the error that the mean causes."""
        system, reduced = prove_system(self.full), prove_model(self.full, model)
        direct = self.full.feedthrough_error(model)
        if self.full.dt == 0:
            series.require_no_white_output(direct, self.shaping.whole)
        first, second = (
            series.whole(system, direct.scaled(0.0)),
            series.whole(reduced, direct.scaled(-1.0)),
        )
        return first, second, self._offset(reduced, direct)

    def _prove(self, model: StateSpace) -> Certificate:
        full, (system, reduced, offset) = self.full, self._parts(model)
        system, reduced = (
            series.shaped(one, self.shaping.whole, full.shift) for one in (system, reduced)
        )
        proven = full.recall(
            ("shaped", self.shaping.key), lambda: ProvenStable(limit_transient_growth(system.image))
        )
        M = full.recall(
            ("error matrix", self.shaping.key, fingerprint(model)),
            lambda: bound_error_matrix(
                proven, ProvenStable(limit_transient_growth(reduced.image)), reduced.D
            ),
        )
        return self._from_error_matrix(model, M, offset)

    def _white_input(
        self, covariance: HostArray, shift: float | None = None
    ) -> tuple[HostArray, HostArray, float]:
        """A and B of a white-input system whose Hankel matrices bound this problem, and the doubt.

        Without a shift they bound the mean square, and with the system's, the peak gain.
        """
        core, colour = self.full.core, self.colour(covariance)
        B = cayley.controllability_input(core, shift)
        size = np.linalg.norm(B, axis=0) @ np.sqrt(np.diag(colour.covariance))
        doubt = 4 * (2.0**self.full.doublings + 10 * len(B)) * EPSILON
        doubt += 0.0 if self.shaping.given is None else 3 * NOISE_FLOOR**0.5
        return core.A, white_equivalent(core.A, B, colour), doubt * size

    def _floors_at(self, covariance: HostArray, order: int) -> HostArray:
        A, B, doubt = self._white_input(covariance)
        equivalent = FullOrderModel.of(StateSpace(A, B, self.full.core.C, dt=1))
        unit = CovarianceSet(np.eye(equivalent.system.n_inputs), 0.0)
        roots = np.sqrt(hankel.lower_bounds(equivalent, unit, order)) - doubt
        return np.pad(np.maximum(roots, 0) ** 2, (0, self.full.system.order + 1 - len(roots)))

    def _floors(self, order: int) -> HostArray:
        return self._floors_at(self.typical, order)

    def _worst_of(self, remainder: Remainder) -> float:
        nominal, radius = self.covariances
        deviation = math.sqrt(max(np.linalg.eigvalsh(nominal)[-1], 0))
        energy, mean = math.sqrt(np.trace(remainder.energy)), 0 if self.mean is None else self.mean
        extra = radius * (remainder.peak if self.correlated else energy)
        root = self.shaping.peak * (deviation * energy + extra)
        return float(root + remainder.peak * np.linalg.norm(mean)) ** 2 * ROUND_UP
