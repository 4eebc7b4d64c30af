"""What changes for a ball of whole processes: the nominal noise plus any signal of a given size."""

from __future__ import annotations

import math

import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._ambiguity.peaks import rule_for_every_radius
from jdromor._ambiguity.spectrum import gains_of, worst_input
from jdromor._certify import hankel
from jdromor._certify.certifier import Certificate, WorstNoise
from jdromor._certify.coloured import ColouredCertifier
from jdromor._certify.dual import bound_trace
from jdromor._certify.error_system import ErrorSystem
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import ROUND_UP
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace


class CorrelatedCertifier(ColouredCertifier):
    """The worst case depends on the error's gain at every frequency, and not on M alone."""

    correlated = True

    @property
    def typical(self) -> HostArray:
        # In continuous time the signal is spread over a band of about the Cayley shift's width.
        nominal, radius = self.covariances
        return CovarianceSet(nominal, radius / (self.full.shift or 1) ** 0.5).typical

    def output(self) -> float:
        response, (nominal, radius) = self._filtered_response(), self.covariances
        rule = self.full.recall(
            ("output rule", self.shaping.key),
            lambda: cayley.over_frequency(rule_for_every_radius(response), self.full.shift),
        )
        gains = gains_of(response.at(np.asarray(rule.angles)), rule.weights)
        return float(worst_input(gains, nominal, np.array(radius), self._steady_output).error)

    def worst_noise(self, model: StateSpace) -> WorstNoise:
        system, shift = self._error_system(model), self.full.shift
        error = system.correlated()
        worst, angles = error.estimate(self.covariances, system.offset(self.mean)), error.angles
        rates = angles / self.full.dt if shift is None else shift * np.tan(angles / 2)
        line = np.asarray(worst.line)
        node = int(np.argmax(line.sum(axis=1)))
        V = np.asarray(error.gains.vectors[node])
        return WorstNoise(
            self.covariances.nominal,
            float(worst.reciprocal),
            rates,
            abs(float(rates[node])),
            V * line[node] @ V.conj().T,
            np.asarray(worst.bias),
        )

    def _prove(self, model: StateSpace, error: ErrorSystem) -> Certificate:
        if self.covariances.radius == 0:
            return super()._prove(model, error)
        F, offset = error.correlated(), error.offset(self.mean)
        worst = F.estimate(self.covariances, offset)
        if not (bound := F.bound(self.covariances, offset)) <= 2 * worst.error:
            bound = min(self._bound_from_error_matrix(error), bound)
        # In continuous time, a signal of finite power leaves the noise's intensity as it is.
        covariance = self.covariances.nominal if self.full.shift else worst.covariance(F.gains)
        return Certificate(
            model, bound, float(worst.error), float(worst.nominal_error), np.asarray(covariance)
        )

    def _bound_from_error_matrix(self, error: ErrorSystem) -> float:
        """Return a coarse bound that needs no storage function, and so suits an exact model too.

        The squared gain of a rational function is at most its mean times 1 + Σ (1 + |p|)/(1 − |p|),
        where the sum is over its poles.
        """
        M, (system, reduced, _) = error.matrix().upper, error.filtered()
        sharpness = 1 + system.pole_sum + reduced.pole_sum
        peak = math.sqrt(sharpness * M.trace()) * cayley.gain_scale(self.full.shift)
        nominal = math.sqrt(bound_trace(M, self.covariances._replace(radius=0.0)))
        root = nominal + self.covariances.radius * peak + error.offset(self.mean).norm()
        return root * root * ROUND_UP

    def _least_rms_errors(self, order: int) -> HostArray:
        """A tone adds ρ² times the squared peak gain, and that gain is at least a Hankel value."""
        full, shaping, (nominal, radius) = self.full, self.shaping, self.covariances
        key, inputs = ("least gains", shaping.key), len(nominal)
        gains = full.recall(key, lambda: hankel.least_peak_gains(full, shaping.discrete, inputs))
        if full.shift is None:  # the ball holds every independent law within the radius
            return np.maximum(super()._least_rms_errors(order), radius * gains)
        noise = hankel.least_rms_errors(full, CovarianceSet(nominal, 0.0), shaping.discrete, order)
        return np.hypot(noise, radius * gains)
