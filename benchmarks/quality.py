"""Model quality beside pyMOR, all scored by the certified worst case."""

import numpy as np
from common import cases, hardware, print_header, print_row, problem
from peer import four_models

import jdromor as jd

PEERS = ("bt_nominal", "bt_plain", "irka_nominal", "irka_plain")

print(hardware(), end="\n\n")
print_header("case", "worst case", "BT, Q̄", "BT, I", "IRKA, Q̄", "IRKA, I", "LMI γ", "lower bound")
robustness = []
for name, case in cases().items():
    system, ball, order = problem(case)
    prepared = jd.prepare(system)
    result = jd.reduce(prepared, ball, order)
    matrices = np.array(system.A), np.array(system.B), np.array(system.C)
    found = four_models(matrices, np.array(case["nominal_diagonal"], float), order)
    peers = [jd.StateSpace(*found[peer], system.D, dt=system.dt) for peer in PEERS]
    print_row(
        name,
        f"{result.bound:.4e}",
        *(f"{jd.certify(prepared, peer, ball) / result.bound:.3f}" for peer in peers),
        *(f"{value / result.bound:.2f}" for value in (result.lmi.gamma, result.lower_bound)),
    )

    trusting = jd.reduce(prepared, jd.WassersteinBall(ball.covariance, 0), order)
    nominal = min(float(jd.expected_error(prepared, peer, ball.covariance)) for peer in peers)
    robustness.append(
        (
            name,
            f"{result.nominal_error:.3e}",
            f"{nominal / result.nominal_error:.3f}",
            f"{trusting.nominal_error / result.nominal_error:.3f}",
            f"{jd.certify(prepared, trusting.model, ball) / result.bound:.3f}",
        )
    )

print()
print_header(
    "case", "nominal error", "pyMOR's best", "radius 0: nominal error", "radius 0: worst case"
)
for row in robustness:
    print_row(*row)
