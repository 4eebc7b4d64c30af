"""Compress a complex diagonal recurrent layer, as in LRU and S5 networks, for its activations.

The layer is xₖ = λxₖ₋₁ + Buₖ, yₖ = Re(Cxₖ) + Duₖ. Its weights here are random, as at the start of
training, and its input is synthetic: a few directions carry most of the variance, as they do in
real activations. Writes recurrent_layer.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import jdromor as jd

MODES, WIDTH = 48, 8
random = np.random.default_rng(0)
poles = random.uniform(0.7, 0.98, MODES) * np.exp(1j * random.uniform(0, np.pi / 2, MODES))
B, C = random.standard_normal((2, MODES, WIDTH, 2)) @ [1, 1j] / np.sqrt(2 * WIDTH)
layer = poles, np.sqrt(1 - np.abs(poles[:, None]) ** 2) * B, C.T, np.eye(WIDTH)

mixing = np.linalg.qr(random.standard_normal((WIDTH, WIDTH)))[0] * 0.5 ** np.arange(WIDTH)
calibration, held_out = random.standard_normal((2, 4000, WIDTH)) @ mixing.T


def to_system(poles: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray) -> jd.StateSpace:
    """Return the real system whose state is the real and imaginary parts of xₖ₋₁."""
    A, read = np.diag(poles), C * poles
    A = np.block([[A.real, -A.imag], [A.imag, A.real]])
    return jd.StateSpace(
        A, np.vstack([B.real, B.imag]), np.hstack([read.real, -read.imag]), D + (C @ B).real, dt=1
    )


def to_layer(model: jd.StateSpace) -> tuple[np.ndarray, ...]:
    """Return a layer again. One mode stands for each pair of conjugate poles."""
    poles, modes = np.linalg.eig(model.A)
    kept = poles.imag >= 0
    B = np.linalg.solve(modes, model.B)[kept]
    C = (np.asarray(model.C) @ modes * np.where(poles.imag > 0, 2, 1) / poles)[:, kept]
    return poles[kept], B, C, np.asarray(model.D) - (C @ B).real


def run(layer: tuple[np.ndarray, ...], inputs: np.ndarray) -> np.ndarray:
    poles, B, C, D = layer
    states = inputs @ B.T
    for k in range(1, len(states)):
        states[k] += poles * states[k - 1]
    return (states @ C.T).real + inputs @ D.T


system = jd.prepare(to_system(*layer))
ball = jd.WassersteinBall.from_samples(calibration)
orders, outputs = [16, 32, 48], run(layer, held_out)
weighted = [jd.balanced_truncation(system, order, ball.covariance) for order in orders]
designs = {
    "balanced truncation": [jd.balanced_truncation(system, order) for order in orders],
    "the same, for the covariance": weighted,
    "optimize, for the ball": [jd.optimize(system, ball, start).model for start in weighted],
}

errors = {}
figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
print(f"{'relative RMS error, with states':32}" + "".join(f"{order:8}" for order in orders))
for name, models in designs.items():
    misses = np.array([run(to_layer(model), held_out) - outputs for model in models])
    errors[name] = np.linalg.norm(misses, axis=(1, 2)) / np.linalg.norm(outputs)
    print(f"{name:32}" + "".join(f"{error:8.1%}" for error in errors[name]))
    axes.plot(orders, 100 * errors[name], "o-", label=name)
axes.set(xlabel=f"real states, of {2 * MODES}", ylabel="RMS error on held-out activations, %")
axes.set(xticks=orders, ylim=0)
axes.legend()
figure.savefig("recurrent_layer.png")
