"""Balls with a filter, and correlated ones: the models' quality, their price, and the time."""

import numpy as np
from common import cases, hardware, print_header, print_row, problem, race

import jdromor as jd


def quality() -> None:
    print_header(
        "case",
        "worst case",
        "best known",
        "SLICOT's best",
        "white design",
        "lower bound",
        "radius 0: nominal error",
        "radius 0: worst case",
    )
    for name, case in cases("cases_correlated.json").items():
        given, ball, order = problem(case)
        system = jd.prepare(given)
        result = jd.reduce(system, ball, order)
        white = jd.reduce(system, jd.WassersteinBall(ball.covariance, ball.radius), order)
        known = jd.WassersteinBall(ball.covariance, 0, filter=ball.filter)
        trusting = jd.evaluate(system, jd.reduce(system, known, order).model, ball)
        rivals = (
            case["best_known"],
            min(case["truncation"], case["residualisation"]),
            jd.certify(system, white.model, ball),
            result.lower_bound,
        )
        print_row(
            name,
            f"{result.bound:.4e}",
            *(f"{one / result.bound:.3f}" for one in rivals),
            f"{trusting.nominal_error / result.nominal_error:.3f}",
            f"{trusting.bound / result.bound:.3f}",
        )


def speed() -> None:
    system, independent, order = problem(cases()["iss-20"])
    lag = problem(cases("cases_correlated.json")["iss-12-independent"])[1].filter
    print_header("work, on ISS at order 20", "time", "compiling", "beside", "time", "times as long")

    def report(work: str, times: tuple[float, ...], beside: str) -> None:
        ours, compiling, *theirs = times
        cells = f"{ours:.3g} s", f"{compiling:.1f} s", beside, f"{min(theirs):.3g} s"
        print_row(work, *cells, f"{ours / min(theirs):.1f}")

    for label, shaping in (("", None), (", with a filter", lag)):
        ball = jd.WassersteinBall(
            independent.covariance, independent.radius, filter=shaping, correlated=True
        )
        times = race(
            lambda ball=ball: jd.reduce(system, ball, order),
            lambda: jd.reduce(system, independent, order),
            1,
        )
        report(f"correlated `reduce`{label}", times, "independent `reduce`")

    prepared, random = jd.prepare(system), np.random.default_rng(0)
    model, factors = jd.balanced_truncation(prepared, order), random.standard_normal((10_000, 3, 3))
    many = jd.WassersteinBall(
        factors @ factors.mT, random.uniform(0.1, 2, len(factors)), filter=lag, correlated=True
    )
    times = race(
        lambda: jd.worst_case(prepared, model, many).error,
        lambda: jd.worst_case(prepared, model, ball).error,
        3,
    )
    report("errors of 10,000 correlated balls", times, "one such ball")


if __name__ == "__main__":
    print(hardware(), end="\n\n")
    speed()
    print()
    quality()
