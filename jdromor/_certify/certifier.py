"""The bounds for one system and one ball."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall, free_feedthrough
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify import hankel
from jdromor._certify.dual import bound_trace
from jdromor._certify.error_system import ErrorSystem
from jdromor._certify.nominal import NominalErrors, rms_ratio, with_remainder
from jdromor._certify.output_powers import output_powers
from jdromor._certify.shaping import ProperSystem, Shaping
from jdromor._certify.stability import UnboundedError
from jdromor._errors import notify
from jdromor._evaluation.balancing import truncate
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import HostArray, psd_factor, to_host
from jdromor._linalg.conditioning import limit_transient_growth
from jdromor._linalg.enclosure import ROUND_UP, Enclosure, VerificationError
from jdromor._linalg.normal_form import Triple
from jdromor._systems.compressed import Remainder
from jdromor._systems.matrices import fingerprint
from jdromor._systems.state_space import StateSpace

# The proof does not need this factor. It lets a recheck in plain float64 land below the bound too.
_RECHECK_MARGIN = 1 + 1e-6
# A part of the steady-state gain below this share of the system's size is rounding error.
_GAIN_NOISE = 1e-12
_MAX_REWEIGHTINGS = 2


class Certificate(NamedTuple):
    """A model, the proven bound on its worst case, and how the model was found.

    Attributes:
        estimate: The worst case in plain float64, against the dense form of the system.
        nominal_error: The mean squared error at the centre of the ball.
        worst_covariance: A covariance in the ball at which the worst case is attained.
        offset: The part of the nominal error that the input's mean causes.
        obstacle: Why the bound is infinite, if it is.
        find_overall, find_each: Compute `relative_nominal_error` and `output_errors`, on first use.
        history: An estimate of the worst case for each step of refinement.
    """

    model: StateSpace
    bound: float
    estimate: float
    nominal_error: float
    worst_covariance: HostArray
    offset: float = 0.0
    obstacle: str | None = None
    find_overall: Callable[[], float] = lambda: math.inf
    find_each: Callable[[], HostArray] | None = None
    start: str = ""
    history: HostArray = np.zeros(0)
    steps: int = 0
    converged: bool = True

    @property
    def relative_nominal_error(self) -> float:
        """The nominal RMS error over the nominal RMS output, without the output weights."""
        return self.find_overall()

    @property
    def output_errors(self) -> HostArray:
        """Each output's nominal RMS error over its own nominal RMS size."""
        infinite = np.full(self.model.n_outputs, math.inf)
        return self.find_each() if self.find_each else infinite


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


class Certifier:
    """Proves bounds for one system and one ball, whose noise is independent from step to step.

    The error is then tr(MQ), for one matrix M. The proofs are about the dense form of the system.
    The root of a worst case is a norm, so a compression's error is added to the root.
    """

    correlated = False

    def __init__(
        self,
        full: FullOrderModel,
        covariances: CovarianceSet,
        mean: HostArray | None,
        constraints: Constraints | None = None,
        shaping: Shaping | None = None,
    ) -> None:
        self.full, self.covariances, self.mean = full, covariances, mean
        self.constraints = constraints or Constraints()
        self.shaping = shaping or Shaping(full, None)
        self._lower_bounds: dict[int, HostArray] = {}

    @cached_property
    def ball(self) -> WassersteinBall:
        """This one ball, as users hold it."""
        return WassersteinBall(
            *self.covariances, mean=self.mean, filter=self.shaping.given, correlated=self.correlated
        )

    @property
    def typical(self) -> HostArray:
        """A covariance of the noise that is in the ball, and favours no input."""
        return self.covariances.typical

    @property
    def white(self) -> Certifier:
        """The certifier of the nearest ball without a filter or correlation, for the LMI stage."""
        return self

    @property
    def free_feedthrough(self) -> HostArray:
        """1 for each input whose column of D̂ may differ from the system's, and 0 for the rest."""
        free = to_host(free_feedthrough(self.ball, self.full.dt == 0))
        return free * (not self.constraints.keep_feedthrough)

    @property
    def needs_peak(self) -> bool:
        """Whether inputs in the ball can put finite power at one frequency."""
        return self.mean is not None or (self.correlated and self.covariances.radius > 0)

    @cached_property
    def least_order(self) -> int:
        """The least order at which a model can meet the constraints."""
        if not self.constraints.match_dc:
            return 0
        missing = (self.full.given_gain - self.full.D) * (1 - self.free_feedthrough)
        values = np.linalg.svd(missing, compute_uv=False)
        return int(np.sum(values > _GAIN_NOISE * max(values[0], self.full.largest_hankel_value)))

    def truncation(self, order: int) -> StateSpace:
        """Return the balanced truncation that is weighted by the nominal input."""
        return truncate(self.full, order, self.covariances.nominal)

    def further_starts(self, order: int) -> dict[str, Triple[np.ndarray]]:
        """Return models of the discrete equivalent that suit this kind of ball, by name."""
        return {}

    # Overflow leaves NaN or infinity in an enclosure, and so ends as an infinite bound.
    @np.errstate(over="ignore", invalid="ignore")
    def certify(self, model: StateSpace, start: str = "") -> Certificate:
        """Return the model's certificate. Its bound is infinite if nothing can be proved."""
        try:
            found = self._prove(model, self._error_system(model))
            if not math.isfinite(found.bound):
                raise UnboundedError("it overflows float64")
        except (UnboundedError, VerificationError) as obstacle:
            inf, nominal = math.inf, self.covariances.nominal
            return Certificate(model, inf, inf, inf, nominal, inf, str(obstacle), start=start)
        added, nominal_errors = self.compression_error, cache(partial(self.nominal_errors, model))
        return found._replace(
            bound=(found.bound + added * (2 * math.sqrt(found.bound) + added)) * _RECHECK_MARGIN,
            nominal_error=float(with_remainder(found.nominal_error, self._nominal_remainder())),
            find_overall=lambda: nominal_errors().overall(),
            find_each=cache(partial(self._output_errors, model, nominal_errors)),
            start=start,
        )

    def _prove(self, model: StateSpace, error: ErrorSystem) -> Certificate:
        """Certify against the dense form. Raises `UnboundedError` if there is no finite bound."""
        M, offset = error.matrix(), error.offset(self.mean).norm()
        worst, steady = self.covariances.worst(M.estimate), offset * offset
        return Certificate(
            model,
            bound=bound_trace(M.upper, self.covariances) + steady,
            estimate=worst.value + steady,
            nominal_error=max(float(np.sum(M.estimate * self.covariances.nominal)), 0.0) + steady,
            worst_covariance=worst.covariance,
            offset=steady,
        )

    def worst_noise(self, model: StateSpace) -> WorstNoise:
        """Return the noise that attains the worst case. Raises `UnboundedError` if none does."""
        Q = self.covariances.worst(self._error_system(model).matrix().estimate).covariance
        return WorstNoise(Q, 0.0, np.zeros(0), 0.0, np.zeros_like(Q), np.zeros(len(Q)))

    def _error_system(self, model: StateSpace) -> ErrorSystem:
        key = "error system", self.shaping.key, fingerprint(model)
        return self.full.recall(key, lambda: ErrorSystem(self.full, self.shaping, model))

    @cached_property
    def compression_error(self) -> float:
        """Upper bound on the worst-case RMS output of G − Gc, where Gc is the compression of G.

        It is zero for a dense system.
        """
        return self._remainder_rms(self.covariances)

    def _remainder_rms(self, covariances: CovarianceSet) -> float:
        if (remainder := self.full.remainder) is None:
            return 0.0
        steady = 0.0 if self.mean is None else remainder.peak * float(np.linalg.norm(self.mean))
        noise = self._remainder_from_noise(remainder, covariances)
        # Only a correlated input has a bias, which can line up with the mean.
        return (noise + steady if self.correlated else math.hypot(noise, steady)) * ROUND_UP

    def _remainder_from_noise(self, remainder: Remainder, covariances: CovarianceSet) -> float:
        return math.sqrt(bound_trace(Enclosure.exact(remainder.energy), covariances))

    def _nominal_remainder(self) -> float:
        return self._remainder_rms(self.covariances._replace(radius=0.0))

    def output(self) -> float:
        """Return the system's largest mean squared output. White noise through D counts as none."""
        B, D = self.full.core.B, self._finite_feedthrough
        power = self.covariances.worst(B.T @ B + D.T @ D).value
        return power + float(self._steady_output @ self._steady_output)

    @property
    def _finite_feedthrough(self) -> HostArray:
        return self.full.D * ~self.shaping.passes_white_noise

    @property
    def _steady_output(self) -> HostArray:
        return np.zeros(len(self.full.D)) if self.mean is None else self.full.gain @ self.mean

    def _filtered_system(self) -> ProperSystem:
        D = Enclosure.exact(self._finite_feedthrough)
        return self.shaping.before(ProperSystem(self.full.enclosed, D))

    def relative_rms(self, error: float) -> float:
        """Return the root of a mean squared error over the system's worst-case RMS output."""
        return float(rms_ratio(error, self.output()))

    def nominal_outputs(self) -> HostArray:
        """Return the mean square of each weighted output, at the centre of the ball."""
        nominal, full = self.covariances.nominal, self.full

        def compute() -> HostArray:
            (series, D), plain = self._filtered_system(), self.shaping.given is None
            system = full.conditioned if plain else limit_transient_growth(series)
            return output_powers(psd_factor(nominal), D.high, system)

        key = "nominal outputs", self.shaping.key, nominal.tobytes()
        return full.recall(key, compute) + self._steady_output**2

    def nominal_errors(self, model: StateSpace) -> NominalErrors:
        """Return each output's error and size at the centre of the ball."""
        error, factor = self._error_system(model), psd_factor(self.covariances.nominal)
        system, reduced, direct = error.filtered()
        errors = output_powers(factor, direct.high, system.conditioned, reduced.conditioned)
        errors, outputs = errors + error.offset(self.mean).high[:, 0] ** 2, self.nominal_outputs()
        weights = np.ones(len(errors)) if (given := self.full.output_weights) is None else given
        shares = 1.0 if self.full.remainder is None else self.full.remainder.output_shares
        remainders = self._nominal_remainder() * shares / weights
        return NominalErrors(errors / weights**2, outputs / weights**2, remainders)

    def _output_errors(self, model: StateSpace, find: Callable[[], NominalErrors]) -> HostArray:
        """If the remainder swamps a small output, compress again with all weighted alike."""
        found, full, noise = find(), self.full, self.white.covariances.typical
        for _ in range(_MAX_REWEIGHTINGS):
            if (excess := found.swamping()) == 1:
                break
            sizes = np.where(found.outputs > 0, found.outputs, found.outputs.max()) ** 0.5
            finer = full.weighted(1 / sizes).finer(0.5 / excess, noise, peak=self.mean is not None)
            if finer is None:
                break
            full, shaping = finer, Shaping(finer, self.shaping.given)
            found = type(self)(full, self.covariances, self.mean, None, shaping).nominal_errors(
                model
            )
        if found.swamping() > 1:
            notify(
                "the errors of the smallest outputs are only upper bounds, perhaps far too high, "
                "because the compression's remainder swamps those outputs. Reduce them apart from "
                "the others, with select (--outputs), or use system.to_dense() if it fits."
            )
        return found.each()

    def lower_bounds(self, order: int) -> HostArray:
        """Return a lower bound for each order from 0 to the dense form's, tuned for this one."""
        if order not in self._lower_bounds:
            try:
                roots = self._least_rms_errors(min(order, self.full.system.order))
            except (UnboundedError, VerificationError):  # zero needs no proof
                roots = np.zeros(self.full.system.order + 1)
            self._lower_bounds[order] = np.maximum(roots - self.compression_error, 0) ** 2
        return self._lower_bounds[order]

    def lower_bound(self, order: int) -> float:
        """Return a worst case that no model of this order can get below."""
        return float(self.lower_bounds(order)[min(order, self.full.system.order)])

    def _least_rms_errors(self, order: int) -> HostArray:
        return hankel.least_rms_errors(self.full, self.covariances, self.shaping.discrete, order)
