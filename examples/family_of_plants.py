"""One model for a family of plants, beside the model for the middle plant.

A chain of masses carries an unknown payload at its free end. No reducer takes the largest error
over a family, so that loss is written here, and Adam minimises it over a `StableModel`.
Writes family_of_plants.png.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import jdromor as jd

MASSES = 8
STIFFNESS = 2 * np.eye(MASSES) - np.eye(MASSES, k=1) - np.eye(MASSES, k=-1)
STIFFNESS[-1, -1] = 1
DAMPING = 0.02 * np.eye(MASSES) + 0.05 * STIFFNESS
FORCES, TIP = np.eye(MASSES)[:, [2, 5]], np.eye(MASSES)[-1]

ball = jd.WassersteinBall(np.diag([1, 0.1]), radius=0.3)
payloads = np.linspace(0, 2, 21)


def plant(payload: jax.Array) -> jd.StateSpace:
    mass = jnp.diag(1 + payload * TIP)
    return jd.StateSpace.from_second_order(mass, DAMPING, STIFFNESS, FORCES, TIP)


# The work on each plant is done once, and the results stack like any other pytree.
family = jax.jit(jax.vmap(lambda payload: jd.prepare(plant(payload))))(payloads)


def largest_error(free: jd.StableModel, family: jd.Prepared) -> tuple[jax.Array, jax.Array]:
    model = free.to_state_space()
    errors = jax.vmap(lambda one: jd.worst_case(one, model, ball).error)(family)
    return jnp.log(errors.max()), errors


STEPS = 600
optimizer = optax.adam(optax.cosine_decay_schedule(1e-2, STEPS))


@jax.jit
def step(free: jd.StableModel, state: optax.OptState, family: jd.Prepared) -> tuple:
    gradient, errors = jax.grad(largest_error, has_aux=True)(free, family)
    update, state = optimizer.update(gradient, state)
    return optax.apply_updates(free, update), state, errors


middle = jd.optimize(plant(1.0), ball, 4).model
free = jd.StableModel.from_state_space(middle)
state, history = optimizer.init(free), []
for _ in range(STEPS):
    free, state, errors = step(free, state, family)
    history.append(errors)
model, before, after = free.to_state_space(), history[0], history[-1]

print(f"{'model for':18}{'middle plant':>14}{'worst plant':>13}")
figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
for name, errors in {"the middle plant": before, "the family": after}.items():
    print(f"{name:18}{errors[10]:14.2f}{errors.max():13.2f}")
    axes.plot(payloads, errors, label=f"model for {name}")
axes.set(xlabel="payload", ylabel="worst-case mean squared error", ylim=0)
axes.legend()
figure.savefig("family_of_plants.png")
