"""A ball from the first half of a real log, and the error met on replaying the second half.

The first half's mean is taken off the log beforehand, unless --as-recorded is given. The peers
are balanced truncation, plain and weighted by the fitted filter, and a ball of independent inputs.
"""

import sys
import warnings

import numpy as np
from common import cases, data_folder, hardware, print_header, print_row, problem
from scipy.stats import gmean

import jdromor as jd
from jdromor._reduction.comparison import Comparison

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


def second_half(outputs: np.ndarray) -> float:
    """The mean square. The whole log is run, so that the start from rest has died away."""
    return float(np.mean(np.sum(outputs[len(outputs) // 2 :] ** 2, axis=1)))


warnings.simplefilter("ignore", jd.Notice)
print(hardware(), end="\n\n")
PEERS = "no slack", "weighted truncation", "plain truncation", "independent ball"
print_header("log", "case", "predicted", "met", *PEERS, "error ÷ bound", "independent ball's")
shares, their_shares, surprises, ratios = {}, [], [], []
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
        system = jd.prepare(whole.select(inputs=slice(inputs)))
        ours = jd.reduce(system, ball, order, slack=0.1)  # as the command does for a log
        strict, theirs = (jd.reduce(system, one, order) for one in (ball, independent))
        models = ours.model, strict.model, *Comparison.of(system, ours).truncations, theirs.model
        outputs = np.array(jd.simulate(system, log))
        errors = np.array([second_half(outputs - jd.simulate(one, log)) for one in models])
        met = np.sqrt(errors / second_half(outputs))
        shares[name, columns, case] = errors[0] / ours.bound
        their_shares.append(errors[-1] / theirs.bound)
        surprises.append(met[0] / ours.relative_nominal_error)
        ratios.append(met[1:] / met[0])
        print_row(
            f"{name}, {columns[0]}–{columns[-1]}",
            case,
            *(f"{100 * one:.3g}%" for one in (ours.relative_nominal_error, *met)),
            f"{errors[0] / ours.bound:.3f}",
            f"{their_shares[-1]:.2f}",
        )

steady = [share for (name, *_), share in shares.items() if name != "imu"]
print(f"\nBound exceeded: {sum(share > 1 for share in shares.values())} of {len(shares)}")
print(f"The independent ball's bound exceeded: {sum(share > 1 for share in their_shares)}")
print(f"Bound ÷ error without imu, geometric mean: {1 / gmean(steady):.2f}")
print(f"Met ÷ predicted RMS error, geometric mean: {gmean(surprises):.2f}")
for peer, ratio in zip(PEERS, np.transpose(ratios), strict=True):
    print(f"RMS error of {peer} ÷ ours: {gmean(ratio):.2f}; lower than ours in {sum(ratio < 1)}")
