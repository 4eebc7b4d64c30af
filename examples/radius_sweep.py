"""What robustness costs at the nominal input, along a warm-started sweep of the radius.

Writes radius_sweep.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import jdromor as jd

system, ball = jd.paper_example()
prepared = jd.prepare(system)
radii = np.linspace(0, float(ball.radius), 41)
balls = jd.WassersteinBall(ball.covariance, radii)

warm = jd.sweep(prepared, balls, order=2)
cold = jd.refine(prepared, jd.balanced_truncation(prepared, 2, ball.covariance), balls)
print(f"steps from a neighbour: {warm.steps.sum()}")
print(f"steps from balanced truncation: {cold.steps.sum()}")
print(f"steps saved: {1 - warm.steps.sum() / cold.steps.sum():.0%}")

# Judge every design on the largest ball.
worst = jd.worst_case(prepared, warm.model, ball).error
figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
figure.colorbar(axes.scatter(warm.nominal_error, worst, c=radii), label="design radius")
axes.set(xlabel="nominal error", ylabel=f"worst case at radius {radii[-1]:.2f}")
axes.ticklabel_format(scilimits=(0, 0))
figure.savefig("radius_sweep.png")
