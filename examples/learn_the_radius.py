"""Learn the radius from validation data, by the gradient through `optimize`.

The first input was nearly silent when the training log was taken, and is livelier in service. A
radius of 0 trusts that log too much, and a large one ignores it. Writes learn_the_radius.png.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import jdromor as jd

system = jd.prepare(jd.paper_example()[0])
random = np.random.default_rng(0)
in_training, in_service = np.array([0.1, 1]), np.array([0.5, 1])  # standard deviations
covariance = np.cov((in_training * random.standard_normal((500, 2))).T)
validation = in_service * random.standard_normal((2000, 2))
measured = jd.simulate(system, validation)
start = jd.balanced_truncation(system, 2, covariance)


def log_validation_error(log_radius: jax.Array) -> tuple[jax.Array, jd.StateSpace]:
    ball = jd.WassersteinBall(covariance, jnp.exp(log_radius))
    model = jd.optimize(system, ball, start).model
    miss = jd.simulate(model, validation) - measured
    return jnp.log(jnp.mean(jnp.sum(miss**2, axis=1))), model


error_and_slope = jax.jit(jax.value_and_grad(log_validation_error, has_aux=True))
optimizer = optax.sgd(2.0, momentum=0.3)
log_radius = np.log(0.05)
state, path = optimizer.init(log_radius), []
for _ in range(25):
    (value, _), slope = error_and_slope(log_radius)
    path.append(np.exp([log_radius, value]))
    update, state = optimizer.update(slope, state)
    log_radius = optax.apply_updates(log_radius, update)

print(f"{'':9}{'radius':>8}{'error in service':>18}")
errors = {}
for name, radius in {"small": 0.01, "learnt": np.exp(log_radius), "large": 10.0}.items():
    (_, model), _ = error_and_slope(np.log(radius))
    errors[name] = jd.expected_error(system, model, np.diag(in_service**2))
    print(f"{name:9}{radius:8.3f}{errors[name]:18.3e}")

radii = np.geomspace(0.01, 10, 61)
curve = np.exp([error_and_slope(one)[0][0] for one in np.log(radii)])
figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
axes.semilogx(radii, curve, label="the optimal model for each radius")
axes.plot(*np.transpose(path), "o", label="gradient descent")
axes.plot(*path[-1], "k*", markersize=14, label=f"learnt radius, {path[-1][0]:.2f}")
axes.set(xlabel="radius", ylabel="mean squared error on the validation log")
axes.ticklabel_format(axis="y", scilimits=(0, 0))
axes.legend()
figure.savefig("learn_the_radius.png")
