"""The relative error of `worst_case` in float32, for truncations of the public models."""

import jax
import numpy as np
from common import cases, print_header, print_row, problem

import jdromor as jd


def rounded(system: jd.StateSpace) -> jd.StateSpace:
    matrices = (np.float32(np.array(getattr(system, name))) for name in "ABCD")
    return jd.StateSpace(*matrices, dt=system.dt)


print_header("case", "RMS error / output", "rounding the matrices", "prepared", "traced system")
for name, case in cases().items():
    system, ball, order = problem(case)
    model = jd.balanced_truncation(system, order)
    exact = float(jd.worst_case(system, model, ball).error)
    output = float(
        jd.worst_case(
            system, jd.StateSpace(0 * model.A, 0 * model.B, model.C, model.D, dt=model.dt), ball
        ).error
    )
    values = [float(jd.worst_case(rounded(system), rounded(model), ball).error)]
    with jax.enable_x64(False):
        single = jd.WassersteinBall(np.array(ball.covariance), float(ball.radius))
        for evaluate in (jd.worst_case, jax.jit(jd.worst_case)):
            values.append(float(evaluate(rounded(system), rounded(model), single).error))
    print_row(
        name, f"{(exact / output) ** 0.5:.0e}", *(f"{abs(one / exact - 1):.0e}" for one in values)
    )
