"""The system less one model, behind a filter: the part of a certificate that every ball shares."""

import functools

import numpy as np

from jdromor._certify.dissipation import CorrelatedError
from jdromor._certify.error_matrix import ErrorMatrix, bound_error_matrix
from jdromor._certify.shaping import ProperSystem, Shaping, difference
from jdromor._certify.stability import ProvenStable, UnboundedError, prove_model, prove_system
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import HostArray, to_host
from jdromor._linalg.conditioning import limit_transient_growth
from jdromor._linalg.enclosure import Enclosure
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace


class ErrorSystem:
    """F = (G − Ĝ)W, with G and Ĝ proved stable. Raises `UnboundedError` if its error is infinite.

    Attributes:
        filtered: Returns GW and ĜW, with all of the feedthrough moved to the second, and F's D.
        matrix: Returns the error matrix of F, for independent noise.
        correlated: Returns F in the form that the proof for correlated inputs needs.
    """

    def __init__(self, full: FullOrderModel, shaping: Shaping, model: StateSpace) -> None:
        self._full, self._shaping, white = full, shaping, shaping.passes_white_noise
        self._system, self._model = prove_system(full), prove_model(full, model)
        # White noise needs equal feedthroughs. They are compared in float64, since no model can
        # equal a converted system's exact D. A product with the filter's D must not just cancel.
        self._steady_D = full.feedthrough_error(model)
        self._D = self._steady_D.scaled(1.0 * ~white)
        if (to_host(full.system.D) != to_host(model.D))[:, white].any():
            raise UnboundedError(
                "the model's D differs from the system's, so white noise gets through"
            )
        # Before Python 3.12, a cached property would let only one thread at a time prove anything.
        self.filtered = functools.cache(self._filtered)
        self.matrix = functools.cache(self._matrix)
        self.correlated = functools.cache(self._correlated)

    def _filtered(self) -> tuple[ProvenStable, ProvenStable, Enclosure]:
        if self._shaping.given is None:
            return self._system, self._model, self._D

        def behind_filter(one: ProvenStable, D: Enclosure) -> tuple[ProvenStable, Enclosure]:
            series = self._shaping.before(ProperSystem(one.system, D))
            return ProvenStable(limit_transient_growth(series.discrete)), series.D

        key, zero = ("filtered", self._shaping.key), self._D.scaled(0.0)
        system, _ = self._full.recall(key, lambda: behind_filter(self._system, zero))
        model, D = behind_filter(self._model, self._D.scaled(-1.0))
        return system, model, D.scaled(-1.0)

    def _matrix(self) -> ErrorMatrix:
        return bound_error_matrix(*self.filtered())

    def _correlated(self) -> CorrelatedError:
        error = ProperSystem(difference(self._system.system, self._model.system), self._D)
        return CorrelatedError(*self._shaping.before(error), self._full.shift)

    def offset(self, mean: HostArray | None) -> Enclosure:
        """Return the steady-state error that the input's mean causes, as a column."""
        if mean is None:
            return Enclosure.exact(np.zeros((len(self._D.high), 1)))
        gain = (self._system.gain - self._model.gain).scaled(cayley.gain_scale(self._full.shift))
        return (gain + self._steady_D) @ Enclosure.exact(mean[:, None])
