"""Time and peak memory of `reduce` to order 20 as a dense system grows, one process a size."""

import itertools
import json
import math
import resource
import subprocess
import sys
import time

import numpy as np
from common import dense_iss, hardware, print_header, print_row

import jdromor as jd


def measure(states: int) -> None:
    system, ball = dense_iss(states), jd.WassersteinBall(np.diag([0.01, 1, 1]), 1)
    began = time.perf_counter()

    def progress(stage: str) -> None:
        print(f"{states}: {time.perf_counter() - began:6.1f} s {stage}", file=sys.stderr)

    result = jd.reduce(system, ball, 20, progress=progress)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(json.dumps([states, time.perf_counter() - began, peak, result.bound]))


def table() -> None:
    print(hardware(), end="\n\n")
    print_header("states", "time", "exponent", "peak memory", "exponent", "bound")
    runs = [
        json.loads(subprocess.check_output([sys.executable, __file__, str(states)]))
        for states in (675, 1350, 2700)
    ]
    for before, (states, elapsed, peak, bound) in itertools.pairwise([None, *runs]):
        slopes = ["", ""]
        if before:
            slopes = [
                f"{math.log2(now / then):.1f}"
                for now, then in ((elapsed, before[1]), (peak, before[2]))
            ]
        print_row(
            f"{states:,}",
            f"{elapsed:.0f} s",
            slopes[0],
            f"{peak:.2f} GB",
            slopes[1],
            f"{bound:.4e}",
        )


if __name__ == "__main__":
    measure(int(sys.argv[1])) if len(sys.argv) > 1 else table()
