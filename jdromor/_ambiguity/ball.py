"""The ambiguity set."""

from __future__ import annotations

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._ambiguity import estimation
from jdromor._errors import InputError
from jdromor._linalg.arrays import AnyArray, is_traced, known_value, to_device
from jdromor._types import Numbers


class WassersteinBall(eqx.Module):
    """Every input law with the given mean within `radius` of N(mean, covariance).

    Distance is the 2-Wasserstein distance, so `radius` has the units of the input. Inputs are
    independent from step to step; for a continuous system, `covariance` is the intensity of white
    noise. Leading axes are batch axes and broadcast against each other.
    """

    covariance: Float[Array, "*#batch inputs inputs"]
    radius: Float[Array, "*#batch"]
    mean: Float[Array, "*#batch inputs"] | None

    def __init__(
        self, covariance: Numbers, radius: Numbers, *, mean: Numbers | None = None
    ) -> None:
        covariance = _checks.covariance_array("covariance", covariance)
        radius = _checks.real_array("radius", radius)
        if (known := known_value(radius)) is not None and (known < 0).any():
            raise InputError(
                f"radius is negative ({known.min():g}); give a distance of at least 0. "
                "A radius of 0 means that the covariance is known exactly."
            )
        if mean is not None:
            mean = checked_mean(mean, covariance.shape[-1])
        self.covariance, self.radius, self.mean = jax.tree.map(
            lambda array: array if isinstance(array, jax.Array) else to_device(array),
            (covariance, radius, mean),
        )
        self.batch_shape  # noqa: B018 (refuses axes that do not broadcast)

    @classmethod
    def from_samples(
        cls, samples: Numbers, confidence: float = 0.95, *, seed: int = 0
    ) -> WassersteinBall:
        """Estimate a ball from a log of shape (time, inputs).

        The ball has the log's mean and covariance. Its radius is chosen by bootstrap, so that it
        holds the true covariance with about the given confidence. A `Notice` is issued if the log
        is correlated in time, which voids every guarantee.
        """
        mean, covariance, radius = estimation.estimate(samples, confidence, seed)
        return cls(covariance, radius, mean=mean)

    @property
    def n_inputs(self) -> int:
        return self.covariance.shape[-1]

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

        mean = "" if self.mean is None else f", mean={show(self.mean)}"
        return (
            f"WassersteinBall(covariance={show(self.covariance)}, radius={show(self.radius)}{mean})"
        )


def checked_mean(mean: Numbers, inputs: int) -> AnyArray:
    mean = _checks.real_array("mean", mean)
    if mean.ndim == 0:
        mean = mean.reshape(1)
    if mean.shape[-1] != inputs:
        raise InputError(
            f"mean has shape {mean.shape}, but the covariance is {inputs} × {inputs}; give one "
            "mean for each input."
        )
    return mean


def require_ball(ball: object, inputs: int) -> None:
    if not isinstance(ball, WassersteinBall):
        raise InputError(
            f"ball is a {type(ball).__name__}; pass jdromor.WassersteinBall(covariance, radius)."
        )
    if np.ndim(ball.covariance) < 2:
        raise InputError(
            "the ball was mapped along an axis that its covariance lacks. Pass the batch whole, or "
            "map over the radii and build the ball inside the function."
        )
    require_inputs(ball.n_inputs, inputs)


def require_inputs(size: int, inputs: int) -> None:
    if size != inputs:
        raise InputError(
            f"the covariance is {size} × {size}, but the system has {inputs} inputs; give a "
            f"{inputs} × {inputs} covariance."
        )
