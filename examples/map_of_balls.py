"""The worst case of two models over 100,000 balls, in one call each. Writes map_of_balls.png."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm

import jdromor as jd

system, ball = jd.paper_example()
prepared = jd.prepare(system)
robust = jd.reduce(prepared, ball, order=2).model
truncated = jd.balanced_truncation(prepared, 2, ball.covariance)

# Batch axes broadcast: 250 covariances against 400 radii.
variances, radii = np.geomspace(1e-3, 10, 250), np.linspace(0, 3, 400)
covariances = np.array([np.diag([variance, 1]) for variance in variances])
balls = jd.WassersteinBall(covariances, radii[:, None])
errors = jd.worst_case(prepared, robust, balls).error
ratio = jd.worst_case(prepared, truncated, balls).error / errors

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
figure.colorbar(left.pcolormesh(variances, radii, errors, norm="log"))
figure.colorbar(right.pcolormesh(variances, radii, ratio, cmap="RdBu", norm=CenteredNorm(1)))
left.set(title="Worst case of the robust model", ylabel="radius")
right.set(title="Balanced truncation's, divided by that")
for axes in (left, right):
    axes.set(xscale="log", xlabel="nominal variance of input 1")
    axes.plot(ball.covariance[0, 0], ball.radius, "o", c="white", mec="black", label="design ball")
left.legend(loc="upper right")
figure.savefig("map_of_balls.png")
print(
    f"{errors.size} balls; the robust model is the better one on {np.mean(ratio > 1):.0%} of them"
)
