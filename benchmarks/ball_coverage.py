"""How often a ball from `from_samples` at 95% holds the true law, by simulation.

With --correlated, for processes that are correlated in time.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import scipy.signal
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
FIT_TRIALS, SHAPES = 100, ((500, 1), (5000, 1), (500, 3), (5000, 3))
PROCESSES = {  # numerator and denominator in 1/z, and the law of the noise
    "white": ([1], [1], "Gaussian"),
    "AR(1), pole 0.9": ([1], [1, -0.9], "Gaussian"),
    "AR(2), resonant": ([1], [1, -1.6, 0.85], "Gaussian"),
    "ARMA(1, 1)": ([1, 0.5], [1, -0.8], "Gaussian"),
    "MA(1), zero 0.9": ([1, -0.9], [1], "Gaussian"),
    "weak slow part under noise": ([1, -0.85], [1, -0.95], "Gaussian"),
    "AR(1), Student t, 5 degrees": ([1], [1, -0.9], "Student t, 5 degrees"),
}
CIRCLE = np.exp(1j * np.pi * (np.arange(128) + 0.5) / 128)


def distance_over_radius(top: list, bottom: list, law: str, rows: int, inputs: int) -> float:
    """Of the true process, in which each input also echoes its neighbour a step later."""
    echo = 0.5 * np.eye(inputs, k=-1)
    shaped = scipy.signal.lfilter(top, bottom, LAWS[law]((rows + 200, inputs)), axis=0)
    ball = jd.WassersteinBall.from_samples(
        (shaped[1:] + shaped[:-1] @ echo.T)[-rows:], correlated=True
    )
    A, B, C, D = (np.array(getattr(ball.filter, one)) for one in "ABCD")
    z = np.r_[1, CIRCLE][:, None, None]
    fitted = C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D
    true = np.polyval(top[::-1], 1 / z) / np.polyval(bottom[::-1], 1 / z)
    gains = np.linalg.svdvals(np.linalg.solve(fitted, true * (np.eye(inputs) + echo / z))[1:])
    bias = np.linalg.solve(fitted[0].real, np.array(ball.mean))
    return np.sqrt(np.sum((gains - 1) ** 2) / len(CIRCLE) + bias @ bias) / float(ball.radius)


def independent_table() -> None:
    print_header("law", *(f"{length:,} rows" for length in LENGTHS), "false correlation warnings")
    for name, draw in LAWS.items():
        shares = []
        with warnings.catch_warnings(record=True, action="always") as alarms:
            for length in LENGTHS:
                balls = [
                    jd.WassersteinBall.from_samples(draw((length, 3)) @ MIXING.T)
                    for _ in range(TRIALS)
                ]
                distances = jd.gelbrich_distance(
                    [one.covariance for one in balls], MIXING @ MIXING.T
                )
                shares.append(np.mean(np.array(distances) <= [float(one.radius) for one in balls]))
        print_row(
            name,
            *(f"{share:.1%}" for share in shares),
            f"{len(alarms) / TRIALS / len(LENGTHS):.1%}",
        )


def correlated_table() -> None:
    print("In brackets, the factor on the radius that would give 95%.\n")
    print_header("process", *(f"{rows:,} × {inputs}" for rows, inputs in SHAPES))
    warnings.simplefilter("ignore", jd.Notice)
    for name, process in PROCESSES.items():
        ratios = np.array(
            [
                [distance_over_radius(*process, *shape) for _ in range(FIT_TRIALS)]
                for shape in SHAPES
            ]
        )
        print_row(
            name, *(f"{np.mean(one <= 1):.0%} ({np.quantile(one, 0.95):.2f})" for one in ratios)
        )


if "--correlated" in sys.argv:
    correlated_table()
else:
    independent_table()
