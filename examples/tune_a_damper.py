"""Tune a physical parameter of the full system by gradient through the worst case.

A damper ties the free end of a chain of masses to the ground. Too soft, it absorbs nothing; too
stiff, it pins the end. The worst-case error of a model that predicts zero is the worst-case
vibration, so that is what we minimise.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jdromor as jd

MASSES = 6
STIFFNESS = 2 * np.eye(MASSES) - np.eye(MASSES, k=1) - np.eye(MASSES, k=-1)
STIFFNESS[-1, -1] = 1
FORCES = np.eye(MASSES)[:, [1, 3]]

ball = jd.WassersteinBall(np.diag([1, 0.1]), radius=0.5)
at_rest = jd.StateSpace(-1, np.zeros((1, 2)), np.zeros((MASSES, 1)), dt=0)


def chain(damper: jax.Array) -> jd.StateSpace:
    damping = jnp.asarray(0.01 * STIFFNESS).at[-1, -1].add(damper)
    identity = np.eye(MASSES)
    return jd.StateSpace.from_second_order(identity, damping, STIFFNESS, FORCES, Cp=identity)


@jax.jit
@jax.value_and_grad
def log_vibration(log_damper: jax.Array) -> jax.Array:
    return jnp.log(jd.worst_case(chain(jnp.exp(log_damper)), at_rest, ball).error)


optimizer = optax.sgd(0.8)
log_damper = jnp.log(np.float64(0.02))
state = optimizer.init(log_damper)
for step in range(25):
    value, slope = log_vibration(log_damper)
    if step % 4 == 0:
        print(f"damper {jnp.exp(log_damper):.4f}  worst-case vibration {jnp.exp(value):.4f}")
    update, state = optimizer.update(slope, state)
    log_damper = optax.apply_updates(log_damper, update)
