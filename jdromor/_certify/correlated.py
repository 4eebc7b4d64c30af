"""Balls of whole processes: the nominal noise plus any signal of a given RMS size."""

from __future__ import annotations

import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._ambiguity.peaks import rule_for_every_radius
from jdromor._ambiguity.spectrum import gains_of, worst_input
from jdromor._certify import series
from jdromor._certify.certifier import Certificate, WorstNoise
from jdromor._certify.coloured import ColouredCertifier
from jdromor._certify.dissipation import CorrelatedError
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import Enclosure
from jdromor._linalg.normal_form import principal_directions
from jdromor._systems import cayley
from jdromor._systems.matrices import fingerprint
from jdromor._systems.state_space import StateSpace


class CorrelatedCertifier(ColouredCertifier):
    correlated = True

    @property
    def typical(self) -> HostArray:
        # In continuous time the signal is spread over a band of about the shift's width.
        nominal, radius = self.covariances
        return CovarianceSet(nominal, radius / (self.full.shift or 1) ** 0.5).typical

    @property
    def needs_peak(self) -> bool:
        return super().needs_peak or self.covariances.radius > 0

    def _worst_output(self, system: series.Whole, steady: HostArray) -> float:
        response, (nominal, radius) = self._shaped_response(system), self.covariances
        rule = self.full.recall(
            ("output rule", self.shaping.key),
            lambda: cayley.over_frequency(rule_for_every_radius(response), self.full.shift),
        )
        gains = gains_of(response.at(np.asarray(rule.angles)), rule.weights)
        return float(worst_input(gains, nominal, np.array(radius), steady).error)

    def _error(self, model: StateSpace) -> tuple[CorrelatedError, Enclosure]:
        """Also returns the error that the mean causes."""
        (system, reduced, offset), shift = self._parts(model), self.full.shift
        error = self.full.recall(
            ("correlated error", self.shaping.key, fingerprint(model)),
            lambda: CorrelatedError(
                series.shaped(series.difference(system, reduced), self.shaping.whole, shift), shift
            ),
        )
        return error, offset

    def worst_noise(self, model: StateSpace) -> WorstNoise:
        (error, offset), shift = self._error(model), self.full.shift
        worst, angles = error.estimate(self.covariances, offset.high[:, 0]), error.angles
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

    def _prove(self, model: StateSpace) -> Certificate:
        if self.covariances.radius == 0:
            return super()._prove(model)
        (error, offset), shift = self._error(model), self.full.shift
        worst = error.estimate(self.covariances, offset.high[:, 0])
        return Certificate(
            model,
            bound=error.bound(self.covariances, offset),
            nominal_error=float(worst.nominal_error),
            worst_covariance=np.asarray(
                self.covariances.nominal if shift else worst.covariance(error.gains)
            ),
        )

    def _floors(self, order: int) -> HostArray:
        """A tone adds ρ² times the squared peak gain, and that gain is at least a Hankel value."""
        (nominal, radius), shift = self.covariances, self.full.shift
        if shift is None:  # the ball holds every independent law within the radius
            floors = self._floors_at(self.typical, order)
        else:
            floors = self._floors_at(nominal, order)
        A, B, doubt = self._white_input(np.eye(len(nominal)), shift)
        values = np.maximum(principal_directions(A, B)[1] - doubt, 0)
        tones = np.pad((radius * values) ** 2 * (1 - 1e-7), (0, len(floors) - len(values)))
        return np.maximum(floors, tones) if shift is None else floors + tones
