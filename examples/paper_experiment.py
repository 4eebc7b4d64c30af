"""The experiment of Liu, Kawano, Dou and Cao, and a Monte Carlo check of the bound.

Writes paper_outputs.png and paper_errors.png to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

import jdromor as jd

system, ball = jd.paper_example()
result = jd.reduce(system, ball, order=2)
models = {
    "jdromor": result.model,
    "LMI stage (DROMOR)": result.lmi.model,
    "balanced truncation": jd.balanced_truncation(system, 2, ball.covariance),
}
random = np.random.default_rng(0)

# The paper's true input excites the channel that the nominal law nearly ignores.
true_covariance = np.diag([1, 0.01])
inputs = random.multivariate_normal([0, 0], true_covariance, 100)
output = jd.simulate(system, inputs)[:, 0]
outputs_figure, outputs = plt.subplots(figsize=(8, 3.2), layout="constrained")
errors_figure, errors = plt.subplots(figsize=(8, 3.2), layout="constrained")
outputs.plot(output, c="0.2", lw=2, label="system")
for (name, model), style in zip(models.items(), ("-", "--", ":"), strict=True):
    estimate = jd.simulate(model, inputs)[:, 0]
    mean_square = float(jd.expected_error(system, model, true_covariance))
    outputs.plot(estimate, style, lw=1.2, label=name)
    errors.plot(abs(output - estimate), style, lw=1.2, label=f"{name} (MSE {mean_square:.2e})")
for axes, label in ((outputs, "output"), (errors, "absolute error")):
    axes.set(xlabel="step", ylabel=label)
    axes.figure.legend(loc="outside upper center", ncols=4, fontsize="small")
outputs_figure.savefig("paper_outputs.png")
errors_figure.savefig("paper_errors.png")

# Each law is a function of one nominal Gaussian draw. The RMS shift that the function causes is
# at least the Wasserstein distance, so a shift below the radius shows that the law is in the ball.
steps = 500_000
normal = random.standard_normal((steps, 2))
root = np.sqrt(np.asarray(ball.covariance))  # it is diagonal
values, vectors = np.linalg.eigh(root @ np.asarray(result.worst_covariance) @ root)
to_worst = (vectors * np.sqrt(values)) @ vectors.T @ np.linalg.inv(root)
heavy = normal * np.sqrt(3 / random.chisquare(5, (steps, 1)))
laws = {
    "nominal Gaussian": normal @ root,
    "the paper's true Gaussian": normal @ np.sqrt(true_covariance),
    "worst Gaussian": normal @ to_worst,
    "two-valued": 0.75 * np.sign(normal) @ to_worst,
    "Student t": 0.85 * heavy @ to_worst,
}
print(f"certified bound {result.bound:.4e}, radius {ball.radius:.3f}; {steps:,} steps for each law")
print(f"{'law':26} {'distance':>8} {'error / bound':>14} {'standard error':>15}")
for name, draws in laws.items():
    distance = np.sqrt(np.mean(np.sum((draws - normal @ root) ** 2, axis=1)))
    squares = (jd.simulate(system, draws) - jd.simulate(result.model, draws)) ** 2
    shares = np.reshape(squares, (100, -1)).mean(axis=1) / result.bound
    print(f"{name:26} {distance:8.3f} {shares.mean():14.3f} {shares.std() / 10:15.3f}")
