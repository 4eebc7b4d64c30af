"""What changes when a ball has a shaping filter, and its noise is still independent."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify.certifier import Certifier
from jdromor._evaluation.balancing import truncate_along
from jdromor._evaluation.weighting import ShapedNoise, weighted_directions
from jdromor._linalg import circle
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.eigenvalues import eigenvalues
from jdromor._linalg.normal_form import Triple, project, residualised
from jdromor._systems import cayley
from jdromor._systems.compressed import Remainder
from jdromor._systems.state_space import StateSpace


class ColouredCertifier(Certifier):
    """The input is not white, so truncations are weighted by frequency."""

    def shaped_noise(self, covariance: HostArray) -> ShapedNoise:
        """Return the input that the filter makes from white noise of this covariance."""
        return ShapedNoise.of(self.shaping.discrete, covariance)

    @cached_property
    def white(self) -> Certifier:
        covariance = self.shaped_noise(self.typical).covariance
        return Certifier(self.full, CovarianceSet(covariance, 0.0), None)

    def _directions(self, covariance: HostArray) -> tuple[HostArray, HostArray]:
        core = self.full.core
        B = cayley.controllability_input(core, self.full.shift)
        return self.full.recall(
            ("weighted directions", self.shaping.key, covariance.tobytes()),
            lambda: weighted_directions(core.A, B, self.shaped_noise(covariance)),
        )

    def truncation(self, order: int) -> StateSpace:
        return truncate_along(self.full, order, *self._directions(self.covariances.nominal))

    def further_starts(self, order: int) -> dict[str, Triple[np.ndarray]]:
        balanced = project(self.full.core, self._directions(self.typical)[0])
        return {"residualisation": residualised(balanced, order)}

    def _filtered_response(self) -> circle.Rational:
        def compute() -> circle.Rational:
            discrete, D = self._filtered_system()
            response = partial(cayley.response, discrete.rounded(), D.high, self.full.shift)
            return circle.interpolant(response, [(eigenvalues(discrete.A.high), 1)])

        return self.full.recall(("filtered response", self.shaping.key), compute)

    def output(self) -> float:
        _, rule, values = self._filtered_response()
        weights = cayley.over_frequency(rule, self.full.shift).weights
        M = np.tensordot(weights, circle.adjoint(np.asarray(values)) @ values, 1).real
        return self.covariances.worst(M).value + float(self._steady_output @ self._steady_output)

    def _remainder_from_noise(self, remainder: Remainder, covariances: CovarianceSet) -> float:
        deviation = math.sqrt(max(np.linalg.eigvalsh(covariances.nominal)[-1], 0))
        norm = math.sqrt(np.trace(remainder.energy))
        from_radius = covariances.radius * (remainder.peak if self.correlated else norm)
        return self.shaping.peak * (deviation * norm + from_radius)
