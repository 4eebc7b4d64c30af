"""Large sparse models: a first `reduce` beside pyMOR's balanced truncation, and how it scales.

Every run has a process of its own and an empty compilation cache. The exact worst cases come from
the tests' reference, by quadrature of the full system's frequency response.
"""

import itertools
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
from common import Row, cases, data_folder, hardware, print_header, print_row, seconds

import jdromor as jd

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import generated_models
import sparse_reference

HEAT_SIDES = (100, 316, 1000)


class Case(NamedTuple):
    system: jd.SparseSystem
    ball: jd.WassersteinBall
    order: int
    speeds: tuple[float, float]


class Run(TypedDict):
    time: float
    model: list[list[list[float]]]
    peak: NotRequired[float]
    bound: NotRequired[float]
    certified: NotRequired[bool]


def public_cases() -> dict[str, Row]:
    return cases("cases_large.json")


def build(name: str) -> Case:
    if row := public_cases().get(name):
        system = jd.load(data_folder() / row["model"], dt=0, sparse=True)
        ball = jd.WassersteinBall(np.diag(row["nominal_diagonal"]), row["radius"])
        return Case(system, ball, row["order"], row["speeds"])
    kind, side = name.split("-")
    system = getattr(generated_models, kind)(int(side))
    ball = jd.WassersteinBall(np.diag([1, 0.01, 1][: system.n_inputs]), 0.5)
    if kind == "heat":
        return Case(system, ball, 10, (10, 40 * system.order))
    return Case(system, ball, 20, (4, 4 * int(side)))


def ours(name: str) -> Run:
    case, reduce, results = build(name), jd.reduce, []
    elapsed = seconds(lambda: results.append(reduce(case.system, case.ball, case.order)))
    (result,), unit = results, 1 if sys.platform == "darwin" else 1024
    return {
        "time": elapsed,
        "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9,
        "bound": result.bound,
        "certified": bool(result.certified),
        "model": [np.array(getattr(result.model, one)).tolist() for one in "ABC"],
    }


def theirs(name: str) -> Run:
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    (system, _, order, _), models = build(name), []
    full = LTIModel.from_matrices(system.A, system.B.toarray(), system.C.toarray(), E=system.E)
    elapsed = seconds(lambda: models.append(BTReductor(full).reduce(order)))
    A, B, C, _, E = models[0].to_abcde_matrices(format="dense")
    A, B = (A, B) if E is None else (np.linalg.solve(E, A), np.linalg.solve(E, B))
    return {"time": elapsed, "model": [one.tolist() for one in (A, B, C)]}


def apart(side: str, name: str, **settings: str) -> Run:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | settings | {"JAX_COMPILATION_CACHE_DIR": cache}
        words = [sys.executable, __file__, side, name]
        return json.loads(subprocess.check_output(words, env=environment))


def exact(name: str, run: Run) -> float:
    (system, ball, _, speeds), (kind, side) = build(name), name.split("-")
    transfer = sparse_reference.response(system)
    if kind == "membrane":
        transfer = generated_models.membrane_response(int(side))
    return sparse_reference.worst_case(transfer, jd.StateSpace(*run["model"], dt=0), ball, speeds)


def beside_pymor(runs: dict[str, Run], names: list[str]) -> None:
    # BLAS threads can slow pyMOR down, so it gets whichever setting suits it on the first model.
    trials = {
        threads: apart("theirs", names[0], OPENBLAS_NUM_THREADS=threads)
        for threads in ("1", str(os.cpu_count()))
    }
    threads = min(trials, key=lambda one: trials[one]["time"])
    print_header("case", "first `reduce`", "pyMOR's BT", "speed-up", "BT's worst case / our bound")
    for name in names:
        peer, run, case = trials[threads], runs[name], build(name)
        if name != names[0]:
            peer = apart("theirs", name, OPENBLAS_NUM_THREADS=threads)
        worst = jd.worst_case(case.system, jd.StateSpace(*peer["model"], dt=0), case.ball).error
        print_row(
            f"{name}, {case.system.order:,} states",
            f"{run['time']:.1f} s",
            f"{peer['time']:.1f} s",
            f"{peer['time'] / run['time']:.2f}",
            f"{worst / run['bound']:.2f}",
        )


def tightness(runs: dict[str, Run]) -> None:
    print_header("case", "first `reduce`", "certified", "bound", "/ exact", "/ best known")
    for name, run in runs.items():
        known = public_cases().get(name, {}).get("best_known")
        print_row(
            name,
            f"{run['time']:.1f} s",
            run["certified"],
            f"{run['bound']:.5e}",
            f"{run['bound'] / exact(name, run):.5f}",
            f"{run['bound'] / known:.4f}" if known else "",
        )


def scaling(runs: dict[int, Run]) -> None:
    print_header("states", "first `reduce`", "exponent", "peak memory", "certified", "bound")
    for before, states in itertools.pairwise([None, *runs]):
        run, exponent = runs[states], ""
        if before:
            exponent = f"{math.log(run['time'] / runs[before]['time'], states / before):.2f}"
        print_row(
            f"{states:,}",
            f"{run['time']:.0f} s",
            exponent,
            f"{run['peak']:.2f} GB",
            run["certified"],
            f"{run['bound']:.4e}",
        )


def tables() -> None:
    print(hardware(), end="\n\n")
    checked, heated = [*public_cases(), "membrane-100"], [f"heat-{side}" for side in HEAT_SIDES]
    # These come first, because a child's peak memory starts from its parent's.
    runs = {name: apart("ours", name) for name in checked + heated}
    tightness({name: runs[name] for name in (*checked, heated[0])})
    print()
    beside_pymor(runs, [*public_cases(), heated[1]])
    print()
    scaling({side**2: runs[name] for side, name in zip(HEAT_SIDES, heated, strict=True)})


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps({"ours": ours, "theirs": theirs}[sys.argv[1]](sys.argv[2])))
    else:
        tables()
