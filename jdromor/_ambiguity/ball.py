"""The ambiguity set."""

from __future__ import annotations

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._ambiguity import autoregression, estimation
from jdromor._ambiguity.covariances import covariance_array
from jdromor._ambiguity.filters import UnpacedFilter, checked_filter, require_fitting
from jdromor._errors import InputError
from jdromor._linalg.arrays import AnyArray, is_traced, known_value, to_device
from jdromor._systems.foreign import SystemLike
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers


class WassersteinBall(eqx.Module):
    """The inputs u = mean + filter(w), for every w within `radius` of white noise N(0, covariance).

    Distance is the 2-Wasserstein distance, so `radius` has the units of w. For a continuous system,
    `covariance` is an intensity. Leading axes of the covariance, the radius and the mean are batch
    axes, and broadcast against each other.

    Args:
        covariance: Of the nominal w.
        radius: How far w may be from the nominal.
        mean: A constant that is added to the input.
        filter: One stable system that shapes w into the input. By default the input is w.
        correlated: If False, w is independent from step to step. If True, it is the nominal noise
            plus any signal whose RMS size is at most `radius`: a bias, a drift or a tone.
    """

    covariance: Float[Array, "*#batch noises noises"]
    radius: Float[Array, "*#batch"]
    mean: Float[Array, "*#batch inputs"] | None
    filter: StateSpace | None
    correlated: bool = eqx.field(static=True)

    def __init__(
        self,
        covariance: Numbers,
        radius: Numbers,
        *,
        mean: Numbers | None = None,
        filter: SystemLike | None = None,
        correlated: bool = False,
    ) -> None:
        covariance = covariance_array("covariance", covariance)
        radius = _checks.real_array("radius", radius)
        if (known := known_value(radius)) is not None and (known < 0).any():
            raise InputError(
                f"radius is negative ({known.min():g}); give a distance of at least 0. "
                "A radius of 0 means that the covariance is known exactly."
            )
        self.correlated = _checks.flag("correlated", correlated)
        self.filter = None if filter is None else checked_filter(filter, covariance.shape[-1])
        inputs = covariance.shape[-1] if self.filter is None else self.filter.n_outputs
        if mean is not None:
            mean = checked_mean(mean, inputs)
        self.covariance, self.radius, self.mean = jax.tree.map(
            lambda array: array if isinstance(array, jax.Array) else to_device(array),
            (covariance, radius, mean),
        )
        self.batch_shape  # noqa: B018 (refuses axes that do not broadcast)

    @classmethod
    def from_samples(
        cls, samples: Numbers, confidence: float = 0.95, *, seed: int = 0, correlated: bool = False
    ) -> WassersteinBall:
        """Estimate a ball from a log of shape (time, inputs).

        By default the rows are taken as independent. The ball has the log's mean and covariance,
        and a bootstrap radius that holds the true covariance with about the given confidence. A
        `Notice` is issued if the log is correlated in time, which voids that ball's guarantee.

        With `correlated=True` a filter is fitted to the log, and the ball is a correlated one. Its
        radius covers the error of the fit with about the given confidence, and the change between
        the log's quarters. The filter takes the period of the discrete system that it meets. A
        `Notice` tells of a trend, a tone, or columns that are constant or collinear.
        """
        confidence = _checks.fraction("confidence", confidence, "0.95")
        random = np.random.default_rng(_checks.whole_number("seed", seed, 0))
        log = estimation.checked_log(samples)
        if _checks.flag("correlated", correlated):
            mean, (A, B, C, D), radius = autoregression.estimate(log, confidence, random)
            fitted = UnpacedFilter(A, B, C, D)
            return cls(np.eye(fitted.n_inputs), radius, mean=mean, filter=fitted, correlated=True)
        mean, covariance, radius = estimation.estimate(log, confidence, random)
        return cls(covariance, radius, mean=mean)

    @property
    def n_inputs(self) -> int:
        """Those of the system."""
        return self.covariance.shape[-1] if self.filter is None else self.filter.n_outputs

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return _checks.batch_shape(
            covariance=self.covariance.shape[:-2],
            radius=np.shape(self.radius),
            mean=() if self.mean is None else self.mean.shape[:-1],
        )

    def __repr__(self) -> str:
        def show(array: Array) -> str:
            if not hasattr(array, "shape"):
                return repr(array)
            if is_traced(array) or array.size > 16:
                return f"<shape {array.shape}>"
            text = np.array2string(
                np.asarray(array), separator=", ", formatter={"all": "{:.4g}".format}
            )
            return " ".join(text.split())

        parts = [f"covariance={show(self.covariance)}", f"radius={show(self.radius)}"]
        parts += [] if self.mean is None else [f"mean={show(self.mean)}"]
        parts += [] if self.filter is None else [f"filter={self.filter!r}"]
        return f"WassersteinBall({', '.join(parts + ['correlated=True'] * self.correlated)})"


def is_white(ball: WassersteinBall) -> bool:
    """Whether it is the paper's kind of ball."""
    return ball.filter is None and not ball.correlated


def with_radius(ball: WassersteinBall, radius: Numbers) -> WassersteinBall:
    return WassersteinBall(
        ball.covariance, radius, mean=ball.mean, filter=ball.filter, correlated=ball.correlated
    )


def checked_mean(mean: Numbers, inputs: int) -> AnyArray:
    mean = _checks.real_array("mean", mean)
    if mean.ndim == 0:
        mean = mean.reshape(1)
    if mean.shape[-1] != inputs:
        raise InputError(
            f"mean has shape {mean.shape}, but there are {inputs} inputs; give one mean for each "
            "input."
        )
    return mean


def require_ball(ball: object, system: StateSpace | SparseSystem) -> None:
    if not isinstance(ball, WassersteinBall):
        raise InputError(
            f"ball is a {type(ball).__name__}; pass jdromor.WassersteinBall(covariance, radius)."
        )
    if np.ndim(ball.covariance) < 2:
        raise InputError(
            "the ball was mapped along an axis that its covariance lacks. Pass the batch whole, or "
            "map over the radii and build the ball inside the function."
        )
    if ball.filter is None:
        require_inputs(ball.n_inputs, system.n_inputs)
    else:
        require_fitting(ball.filter, system)


def require_inputs(size: int, inputs: int) -> None:
    if size != inputs:
        raise InputError(
            f"the covariance is {size} × {size}, but the system has {inputs} inputs; give a "
            f"{inputs} × {inputs} covariance."
        )
