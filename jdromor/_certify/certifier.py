"""What the method may ask of a ball, whatever its kind."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify.dual import bound_trace
from jdromor._certify.error_matrix import ErrorMatrix
from jdromor._certify.stability import ProvenStable, UnboundedError, prove_system
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import ROUND_UP, Enclosure, VerificationError
from jdromor._linalg.normal_form import Triple
from jdromor._systems import cayley
from jdromor._systems.compressed import Remainder
from jdromor._systems.state_space import StateSpace

if TYPE_CHECKING:
    from jdromor._certify.white import WhiteCertifier

# Not needed for the proof: it lets a recheck in plain float64 land below the bound too.
_COURTESY_MARGIN = 1 + 1e-6
# A part of the steady-state gain below this share of the system's size is rounding error.
_GAIN_NOISE = 1e-12


class Certificate(NamedTuple):
    """A model with the proven bound on its worst case, and the way that led to it."""

    model: StateSpace
    bound: float
    nominal_error: float
    worst_covariance: HostArray
    offset: float = 0.0  # the part of the nominal error that the input's mean causes
    obstacle: str | None = None  # why the bound is infinite, if it is
    start: str = ""
    history: HostArray = np.zeros(0)  # estimates, one for each step of refinement
    steps: int = 0
    converged: bool = True


class WorstNoise(NamedTuple):
    """The filter's worst input: the spectrum TQT*, with T = (I − F*F/λ)⁻¹, a tone and a bias."""

    covariance: HostArray  # Q
    reciprocal: float  # 1 / λ
    frequencies: HostArray  # that resolve the peaks of T, in radians per unit time
    tone_frequency: float
    tone: np.ndarray  # its Hermitian matrix of powers
    bias: HostArray


class Constraints(NamedTuple):
    """What is asked of the model, beside a small error."""

    keep_feedthrough: bool = False
    match_dc: bool = False


class Certifier(ABC):
    """One system and one ball. A kind of ball answers for the system's dense stand-in.

    The root of a worst case is a norm, so what the stand-in leaves out is added here, to the root.
    """

    def __init__(
        self,
        full: FullOrderModel,
        covariances: CovarianceSet,
        mean: HostArray | None,
        constraints: Constraints | None = None,
    ) -> None:
        self.full, self.covariances, self.mean = full, covariances, mean
        self.constraints = constraints or Constraints()
        self._lower_bounds: dict[int, HostArray] = {}

    @property
    @abstractmethod
    def ball(self) -> WassersteinBall:
        """This one ball, as users hold it."""

    @property
    @abstractmethod
    def white(self) -> WhiteCertifier:
        """The nearest problem with the paper's inputs, for the LMI stage."""

    @property
    def free_feedthrough(self) -> HostArray:
        """1 for each input whose column of D̂ may differ from the system's."""
        return np.zeros(self.full.system.n_inputs)

    @property
    def needs_peak(self) -> bool:
        """Whether inputs in the ball can put finite power at one frequency."""
        return self.mean is not None

    def further_starts(self, order: int) -> dict[str, Triple[np.ndarray]]:
        """Models of the discrete image that suit this kind of ball."""
        return {}

    @abstractmethod
    def output(self) -> float:
        """The system's largest mean squared output. White noise passed by D counts as none."""

    @abstractmethod
    def truncation(self, order: int) -> StateSpace:
        """Balanced truncation, weighted by the nominal input."""

    @abstractmethod
    def _prove(self, model: StateSpace) -> Certificate:
        """Raises `UnboundedError` where there is no finite bound."""

    @abstractmethod
    def _floors(self, order: int) -> HostArray:
        """Lower bounds for the orders 0, 1, …, tuned for this one."""

    @abstractmethod
    def _worst_of(self, remainder: Remainder) -> float:
        """A bound on the worst case of what the stand-in leaves out."""

    @cached_property
    def compression_error(self) -> float:
        """The same, as a root mean square."""
        remainder = self.full.remainder
        return 0.0 if remainder is None else math.sqrt(self._worst_of(remainder)) * ROUND_UP

    # Overflow leaves NaN or infinity in an enclosure, and so ends as an infinite bound.
    @np.errstate(over="ignore", invalid="ignore")
    def certify(self, model: StateSpace, start: str = "") -> Certificate:
        try:
            found = self._prove(model)
            if not math.isfinite(found.bound):
                raise UnboundedError("it overflows float64")
        except (UnboundedError, VerificationError) as obstacle:
            nominal = self.covariances.nominal
            return Certificate(model, math.inf, math.inf, nominal, math.inf, str(obstacle), start)
        bound = found.bound + self.compression_error * (
            2 * math.sqrt(found.bound) + self.compression_error
        )
        return found._replace(bound=bound * _COURTESY_MARGIN, start=start)

    def worst_noise(self, model: StateSpace) -> WorstNoise:
        """Raises `UnboundedError` where there is none."""
        Q = self._prove(model).worst_covariance
        return WorstNoise(Q, 0.0, np.zeros(0), 0.0, np.zeros_like(Q), np.zeros(len(Q)))

    def _offset(self, model: ProvenStable, direct: Enclosure) -> Enclosure:
        """The steady-state error that the input's mean causes, as a column."""
        if self.mean is None:
            return Enclosure.exact(np.zeros((len(direct.high), 1)))
        gain = prove_system(self.full).gain - model.gain
        gain = gain.scaled(cayley.gain_scale(self.full.shift)) + direct
        return gain @ Enclosure.exact(self.mean[:, None])

    def _from_error_matrix(
        self, model: StateSpace, M: ErrorMatrix, offset: Enclosure
    ) -> Certificate:
        """For a ball whose noise is independent from step to step."""
        steady = offset.norm() * offset.norm()
        return Certificate(
            model,
            bound=bound_trace(M.ceiling, self.covariances) + steady,
            nominal_error=max(float(np.sum(M.estimate * self.covariances.nominal)), 0.0) + steady,
            worst_covariance=self.covariances.worst(M.estimate).covariance,
            offset=steady,
        )

    def lower_bounds(self, order: int) -> HostArray:
        """For every order from 0 to that of the stand-in, tuned for this one."""
        if order not in self._lower_bounds:
            floors = self._floors(min(order, self.full.system.order))
            self._lower_bounds[order] = np.maximum(np.sqrt(floors) - self.compression_error, 0) ** 2
        return self._lower_bounds[order]

    def lower_bound(self, order: int) -> float:
        return float(self.lower_bounds(order)[min(order, self.full.system.order)])

    @cached_property
    def least_order(self) -> int:
        """Of a model that meets the demands."""
        if not self.constraints.match_dc:
            return 0
        full = self.full
        missing = (full.given_gain - full.D) * (1 - self.free_feedthrough)
        values = np.linalg.svd(missing, compute_uv=False)
        return int(np.sum(values > _GAIN_NOISE * max(values[0], full.largest_hankel_value)))

    def relative_rms(self, error: float) -> float:
        output = self.output()
        return math.sqrt(error / output) if output > 0 else 0.0
