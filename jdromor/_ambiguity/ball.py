"""The ambiguity set."""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._ambiguity import estimation
from jdromor._ambiguity.gelbrich import square_root
from jdromor._errors import InputError
from jdromor._linalg.arrays import AnyArray, HostArray, is_traced, known_value, to_device, to_host


class WassersteinBall(eqx.Module):
    """Every input law with the given mean within `radius` of N(mean, covariance).

    Distance is the 2-Wasserstein distance, so `radius` has the units of the input. Inputs are
    independent from step to step; for a continuous system, `covariance` is the intensity of white
    noise. Leading axes are batch axes and broadcast against each other.
    """

    covariance: Float[Array, "*#batch inputs inputs"]
    radius: Float[Array, "*#batch"]
    mean: Float[Array, "*#batch inputs"] | None

    def __init__(self, covariance: Any, radius: Any, *, mean: Any = None) -> None:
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
        cls, samples: Any, confidence: float = 0.95, *, seed: int = 0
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
        def show(array: Any) -> str:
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


def checked_mean(mean: Any, inputs: int) -> AnyArray:
    mean = _checks.real_array("mean", mean)
    if mean.ndim == 0:
        mean = mean.reshape(1)
    if mean.shape[-1] != inputs:
        raise InputError(
            f"mean has shape {mean.shape}, but the covariance is {inputs} × {inputs}; give one "
            "mean for each input."
        )
    return mean


def require_ball(ball: Any, inputs: int) -> None:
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


class HostBall(NamedTuple):
    """One ball, in NumPy."""

    covariance: HostArray
    radius: float
    mean: HostArray | None

    @property
    def beta(self) -> float:
        """The paper's β*: the most that tr Q can exceed tr Q̄ within the ball."""
        return self.radius**2 + 2 * self.radius * float(np.sqrt(np.trace(self.covariance)))

    @property
    def envelope(self) -> HostArray:
        """Q̄ + β*I, which dominates every covariance in the ball."""
        return self.covariance + self.beta * np.eye(len(self.covariance))

    @property
    def typical(self) -> HostArray:
        """The covariance on the boundary that spreads the radius evenly over the inputs."""
        m = len(self.covariance)
        step = self.radius / m**0.5
        return self.covariance + 2 * step * square_root(self.covariance) + step**2 * np.eye(m)


def host_balls(ball: WassersteinBall) -> list[HostBall]:
    """The balls of a batch, in row-major order."""
    batch, m = ball.batch_shape, ball.n_inputs
    covariances = np.broadcast_to(to_host(ball.covariance), (*batch, m, m))
    radii = np.broadcast_to(to_host(ball.radius), batch)
    means = None if ball.mean is None else np.broadcast_to(to_host(ball.mean), (*batch, m))
    return [
        HostBall(covariances[index], float(radii[index]), None if means is None else means[index])
        for index in np.ndindex(batch)
    ]
