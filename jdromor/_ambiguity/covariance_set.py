"""The covariances within one ball, in NumPy."""

from typing import NamedTuple

import numpy as np

from jdromor._ambiguity.gelbrich import square_root
from jdromor._ambiguity.secular import maximise_diagonal, rounding_noise
from jdromor._linalg.arrays import AnyArray, HostArray, symmetric_part


class Maximum(NamedTuple):
    value: float
    covariance: HostArray
    reciprocal: float  # of the multiplier λ


class CovarianceSet(NamedTuple):
    """Every Q within `radius` of `nominal`, in the Gelbrich distance."""

    nominal: HostArray
    radius: float

    def worst(self, M: HostArray) -> Maximum:
        """Return the largest tr(MQ) over the set, and the Q that attains it."""
        eigenvalues, U = np.linalg.eigh(M)
        noise, rotated = rounding_noise(U, self.nominal), U.T @ self.nominal @ U
        extra = maximise_diagonal(
            eigenvalues, rotated, rotated.diagonal(), noise, np.array(self.radius)
        )
        return Maximum(
            float(max(float(np.sum(M * self.nominal)), 0) + extra.value),
            symmetric_part(self.nominal + U @ extra.covariance @ U.T),
            float(extra.reciprocal),
        )

    @property
    def beta(self) -> float:
        """The paper's β*: the most that tr Q can exceed tr Q̄ within the ball."""
        return self.radius**2 + 2 * self.radius * float(np.sqrt(np.trace(self.nominal)))

    @property
    def envelope(self) -> HostArray:
        """Q̄ + β*I, which dominates every covariance in the ball."""
        return self.nominal + self.beta * np.eye(len(self.nominal))

    @property
    def typical(self) -> HostArray:
        """The covariance on the boundary that spreads the radius evenly over the inputs."""
        return np.asarray(typical_covariance(self.nominal, self.radius))


def typical_covariance(nominal: AnyArray, radius: AnyArray | float) -> AnyArray:
    """Return (√Q̄ + ρI/√m)², for m inputs."""
    step = radius / len(nominal) ** 0.5
    identity = np.eye(len(nominal), dtype=nominal.dtype)
    return nominal + 2 * step * square_root(nominal) + step**2 * identity
