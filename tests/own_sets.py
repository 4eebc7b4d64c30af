"""Ambiguity sets as users write them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jdromor as jd

COVARIANCES = np.array([np.diag([1, 0.01]), np.diag([0.01, 1]), np.ones((2, 2)) / 2])


class Scenarios(jd.AmbiguitySet):
    covariances: jax.Array

    @property
    def covariance(self):
        return self.covariances.mean(axis=-3)

    def worst_error(self, M):
        return jnp.max(jnp.einsum("kij,ij->k", self.covariances, M))


class NormBall(jd.AmbiguitySet):
    """With the Frobenius norm, the covariances within radius ** power of one."""

    radius: float
    covariance: jax.Array
    power: int = 1
    norm: Callable = jnp.linalg.norm

    def worst_error(self, M):
        return jnp.trace(M @ self.covariance) + self.radius**self.power * self.norm(M)
