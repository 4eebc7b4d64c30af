"""The paper's ball: inputs that are independent from step to step."""

from __future__ import annotations

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._certify import hankel
from jdromor._certify.certifier import Certificate, Certifier
from jdromor._certify.dual import bound_trace
from jdromor._certify.error_matrix import ErrorMatrix, bound_error_matrix
from jdromor._certify.series import require_no_white_output
from jdromor._certify.stability import ProvenStable, prove_model, prove_system
from jdromor._evaluation.balancing import truncate
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import ROUND_UP, Enclosure
from jdromor._systems.compressed import Remainder
from jdromor._systems.matrices import fingerprint
from jdromor._systems.state_space import StateSpace


class WhiteCertifier(Certifier):
    """The error is tr(MQ), for one matrix M."""

    @property
    def ball(self) -> WassersteinBall:
        return WassersteinBall(*self.covariances, mean=self.mean)

    @property
    def white(self) -> WhiteCertifier:
        return self

    def output(self) -> float:
        core, D, shift = self.full.core, self.full.D, self.full.shift
        power = self.covariances.worst(core.B.T @ core.B + (D.T @ D if shift is None else 0)).value
        if self.mean is not None:
            power += float(np.sum((self.full.gain @ self.mean) ** 2))
        return power

    def truncation(self, order: int) -> StateSpace:
        return truncate(self.full, order, self.covariances.nominal)

    def _prove(self, model: StateSpace) -> Certificate:
        full = self.full
        key = "error matrix", fingerprint(model)
        M, reduced, direct = full.recall(key, lambda: _error_matrix(full, model))
        return self._from_error_matrix(model, M, self._offset(reduced, direct))

    def _floors(self, order: int) -> HostArray:
        return hankel.lower_bounds(self.full, self.covariances, order)

    def _worst_of(self, remainder: Remainder) -> float:
        offset = 0.0 if self.mean is None else remainder.peak**2 * float(self.mean @ self.mean)
        return bound_trace(Enclosure.exact(remainder.energy), self.covariances) + offset * ROUND_UP


def _error_matrix(
    full: FullOrderModel, model: StateSpace
) -> tuple[ErrorMatrix, ProvenStable, Enclosure]:
    system, reduced = prove_system(full), prove_model(full, model)
    direct = full.feedthrough_error(model)
    if full.dt == 0:
        require_no_white_output(direct, None)
    return bound_error_matrix(system, reduced, direct), reduced, direct
