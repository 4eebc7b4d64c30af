"""A ball from the first half of a real log, and the error met on replaying the second half.

The first half's mean is taken off the log beforehand, unless --as-recorded is given.
"""

import sys
import warnings

import numpy as np
from common import cases, data_folder, hardware, print_header, print_row, problem
from scipy.stats import gmean

import jdromor as jd

LOGS = [  # columns count from 0
    ("steamgen", (1, 2, 3)),
    ("wind", (1, 2)),
    ("waves", (1, 2)),
    ("imu", (1, 2, 3)),
    ("imu", (4, 5, 6)),
]
MODELS = ("ammonia-3", "jet_engine-6", "cdplayer-10")


def read(name: str, columns: tuple[int, ...]) -> np.ndarray:
    path = data_folder() / "logs" / f"{name}.csv"
    if name == "steamgen":
        return np.loadtxt(path, usecols=columns)
    return np.loadtxt(path, usecols=columns, delimiter=",", skiprows=1)


def second_half_error(system: jd.StateSpace, model: jd.StateSpace, log: np.ndarray) -> float:
    """The whole log is run, so that the start from rest has died away."""
    errors = np.array(jd.simulate(system, log) - jd.simulate(model, log))
    return float(np.mean(np.sum(errors[len(log) // 2 :] ** 2, axis=1)))


warnings.simplefilter("ignore", jd.Notice)
print(hardware(), end="\n\n")
print_header(
    "log",
    "case",
    "radius",
    "filter order",
    "error ÷ bound",
    "independent ball: error ÷ bound",
    "independent ball's error ÷ ours",
)
shares, gains = {}, []
for name, columns in LOGS:
    log, inputs = read(name, columns), len(columns)
    if "--as-recorded" not in sys.argv:
        log -= log[: len(log) // 2].mean(axis=0)
    ball = jd.WassersteinBall.from_samples(log[: len(log) // 2], correlated=True)
    independent = jd.WassersteinBall.from_samples(log[: len(log) // 2])
    for case in MODELS:
        whole, _, order = problem(cases()[case])
        if whole.n_inputs < inputs:
            continue
        system = jd.StateSpace(
            whole.A, whole.B[:, :inputs], whole.C, whole.D[:, :inputs], dt=whole.dt
        )
        ours, theirs = (jd.reduce(system, one, order) for one in (ball, independent))
        error, their_error = (second_half_error(system, one.model, log) for one in (ours, theirs))
        shares[name, columns, case] = error / ours.bound
        gains.append(their_error / error)
        print_row(
            f"{name}, {columns[0]}–{columns[-1]}",
            case,
            f"{ball.radius:.2f}",
            ball.filter.order,
            f"{error / ours.bound:.3f}",
            f"{their_error / theirs.bound:.2f}",
            f"{gains[-1]:.2f}",
        )

steady = [share for (name, *_), share in shares.items() if name != "imu"]
print(f"\nBound exceeded: {sum(share > 1 for share in shares.values())} of {len(shares)}")
print(f"Bound ÷ error without imu, geometric mean: {1 / gmean(steady):.2f}")
print(f"Independent ball's error ÷ ours, geometric mean: {gmean(gains):.2f}")
