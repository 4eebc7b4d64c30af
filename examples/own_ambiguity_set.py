"""An ambiguity set of one's own, finite scenarios, beside the Wasserstein ball that holds them.

The scenarios' model is the best if one of them comes true. The ball's model also guards against
inputs that nobody listed. Writes own_ambiguity_set.png.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import jdromor as jd


class Scenarios(jd.AmbiguitySet):
    """The input has one of these covariances."""

    covariances: jax.Array

    @property
    def covariance(self) -> jax.Array:
        return self.covariances.mean(axis=-3)

    def worst_error(self, M: jax.Array) -> jax.Array:
        return jnp.max(jnp.einsum("kij,ij->k", self.covariances, M))


def along(degrees: np.ndarray) -> np.ndarray:
    """Return covariances of inputs that lie mostly along these directions."""
    directions = np.stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], axis=1)
    return directions[:, :, None] * directions[:, None, :] + 0.01 * np.eye(2)


system = jd.prepare(jd.paper_example()[0])
listed = np.array([60, 80, 110])
scenarios = Scenarios(along(listed))
radius = jd.gelbrich_distance(scenarios.covariances, scenarios.covariance).max()
ball = jd.WassersteinBall(scenarios.covariance, radius)
sets = {
    "their mean": jd.WassersteinBall(scenarios.covariance, 0),
    "the scenarios": scenarios,
    "the ball": ball,
}
start = jd.balanced_truncation(system, 2, scenarios.covariance)

degrees, table = np.linspace(0, 180, 181), {}
figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
print(f"{'designed for':15}{'mean':>11}{'worst scenario':>16}{'worst in ball':>15}")
for name, one in sets.items():
    model = jd.optimize(system, one, start).model
    table[name] = [jd.worst_case(system, model, judge).error for judge in sets.values()]
    print("{:15}{:11.3e}{:16.3e}{:15.3e}".format(name, *table[name]))
    axes.semilogy(degrees, jd.expected_error(system, model, along(degrees)), label=name)
for angle in listed:
    axes.axvline(angle, color="grey", linestyle=":")
axes.set(
    xlabel="direction of the input, in degrees (scenarios dotted)", ylabel="mean squared error"
)
axes.legend(title="designed for")
figure.savefig("own_ambiguity_set.png")
