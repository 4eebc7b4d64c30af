"""A 30-storey building shaken by its ground, reduced for three descriptions of the shaking.

The ground's acceleration is white noise through a Kanai–Tajimi filter, which is the resonance of
the soil. Each model is judged on that input, and on the worst input that is near it.
Writes earthquake.png.
"""

import control
import numpy as np

import jdromor as jd

storeys = 30
drifts = np.eye(storeys) - np.eye(storeys, k=-1)
mass, stiffness = np.eye(storeys), 2500 * drifts.T @ drifts
damping = 0.08 * mass + 0.001 * stiffness
# Each floor feels the ground's acceleration. The outputs are the drifts of two storeys.
building = jd.prepare(
    jd.StateSpace.from_second_order(mass, damping, stiffness, -np.ones(storeys), drifts[[0, 20]])
)

rate, ratio = 15.6, 0.6  # firm ground; in rad/s
soil = control.tf([2 * ratio * rate, rate**2], [1, 2 * ratio * rate, rate**2])
balls = {
    "white noise": jd.WassersteinBall(0.01, 0),
    "the soil's filter": jd.WassersteinBall(0.01, 0, filter=soil),
    "that, and any signal of 0.3 m/s²": jd.WassersteinBall(0.01, 0.3, filter=soil, correlated=True),
}
*_, robust = balls.values()

results = {name: jd.reduce(building, ball, order=6) for name, ball in balls.items()}
verdicts = {name: jd.evaluate(building, one.model, robust) for name, one in results.items()}
print(f"{'designed for':34}{'nominal error':>15}{'worst case':>12}")
for name, one in verdicts.items():
    print(f"{name:34}{one.nominal_error:15.3e}{one.bound:12.3e}")

*_, result = results.values()
jd.plots.spectra(building, result).figure.savefig("earthquake.png")
