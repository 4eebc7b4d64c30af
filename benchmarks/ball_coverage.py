"""How often a ball from `from_samples` at 95% holds the true covariance, by simulation."""

import warnings
from collections.abc import Callable

import numpy as np
from common import print_header, print_row

import jdromor as jd

TRIALS, LENGTHS = 400, (30, 100, 1000)
MIXING = np.array([[1, 0, 0], [0.5, 2, 0], [0, 0.2, 0.3]])
random = np.random.default_rng(0)


def student(freedom: int) -> Callable[[tuple[int, int]], np.ndarray]:
    def draw(shape: tuple[int, int]) -> np.ndarray:
        spread = np.sqrt((freedom - 2) / random.chisquare(freedom, (shape[0], 1)))
        return spread * random.standard_normal(shape)

    return draw


LAWS = {  # each has unit covariance
    "Gaussian": random.standard_normal,
    "uniform": lambda shape: random.uniform(-(3**0.5), 3**0.5, shape),
    "exponential": random.standard_exponential,
    "Student t, 5 degrees": student(5),
    "Student t, 3 degrees": student(3),
}

print_header("law", *(f"{length:,} rows" for length in LENGTHS), "false correlation warnings")
for name, draw in LAWS.items():
    shares = []
    with warnings.catch_warnings(record=True, action="always") as alarms:
        for length in LENGTHS:
            balls = [
                jd.WassersteinBall.from_samples(draw((length, 3)) @ MIXING.T) for _ in range(TRIALS)
            ]
            distances = jd.gelbrich_distance([one.covariance for one in balls], MIXING @ MIXING.T)
            shares.append(np.mean(np.array(distances) <= [float(one.radius) for one in balls]))
    print_row(
        name, *(f"{share:.1%}" for share in shares), f"{len(alarms) / TRIALS / len(LENGTHS):.1%}"
    )
