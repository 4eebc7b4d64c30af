"""Solids of hexahedra: time and memory against size, beside SciPy and pyMOR.

Every run has a process of its own and an empty compilation cache. The other methods' models are
judged by `worst_case` on the full system.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import reduce

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from common import hardware, print_header, print_row

import jdromor as jd

Sparse = scipy.sparse.csc_array
ORDER, BALL = 20, jd.WassersteinBall(np.diag([1, 0.01]), 0.5)
YOUNG, POISSON, DENSITY = 210e9, 0.3, 7850.0
ALPHA, BETA = 29.6, 7.5e-7  # 1% of critical damping at 250 Hz and at 4 kHz
METHODS = {"splu": "`splu` of K", "reduce": "first `reduce`", "modes": "`eigsh`", "pymor": "pyMOR"}


def integral(cells: list[np.ndarray], step: float, left: int | None, right: int | None) -> Sparse:
    """Integrate products of trilinear shape functions, each differentiated along one axis or none.

    `cells` holds a weight for each cell along each axis, so that it describes a box.
    """
    factors = []
    for axis, weights in enumerate(cells):
        shape = len(weights), len(weights) + 1
        mean = scipy.sparse.diags_array([0.5, 0.5], offsets=[0, 1], shape=shape)
        slope = scipy.sparse.diags_array([-1 / step, 1 / step], offsets=[0, 1], shape=shape)
        lengths = scipy.sparse.diags_array(step * weights)
        factor = (slope if left == axis else mean).T @ lengths @ (slope if right == axis else mean)
        if axis not in (left, right):
            factor = factor + step**2 / 12 * slope.T @ lengths @ slope
        factors.append(factor)
    return Sparse(reduce(scipy.sparse.kron, factors))


def bracket(size: int) -> tuple[Sparse, Sparse, np.ndarray, np.ndarray]:
    """Return M, K, B and C of a clamped steel angle of 200 × 60 × 100 mm, loaded at its tip."""
    t = min(range(1, 30), key=lambda t: abs(42 * t * (3 * t + 1) * (t + 1) - size))
    step, (x, y, z) = 0.02 / t, (np.arange(cells * t) for cells in (10, 3, 5))
    legs = [[x >= 0, y >= 0, z < t], [x >= 9 * t, y >= 0, z >= t]]
    shear, bulk = YOUNG / (2 + 2 * POISSON), YOUNG * POISSON / (1 + POISSON) / (1 - 2 * POISSON)

    def both(left: int | None, right: int | None) -> Sparse:
        return sum(integral(leg, step, left, right) for leg in legs)

    laplacian = sum(both(axis, axis) for axis in range(3))
    K = scipy.sparse.block_array(
        [
            [bulk * both(i, j) + shear * (both(j, i) + (i == j) * laplacian) for j in range(3)]
            for i in range(3)
        ],
        format="csc",
    )
    M = scipy.sparse.block_diag([DENSITY * both(None, None)] * 3, format="csc")
    nodes = M.shape[0] // 3
    free = np.flatnonzero(
        (M.diagonal() > 0) & (np.arange(3 * nodes) % nodes >= nodes // (10 * t + 1))
    )
    knee = np.ravel_multi_index((5 * t, 0, t), (10 * t + 1, 3 * t + 1, 5 * t + 1))
    C = 1.0 * (free == np.array([[3 * nodes - 1], [2 * nodes - 1], [2 * nodes + knee]]))
    return M[free][:, free], Sparse((K + K.T)[free][:, free] / 2), C[:2].T, C


def block(size: int) -> tuple[Sparse, Sparse, np.ndarray, np.ndarray]:
    """Return E, −A, B and C of a 40 mm cube of copper under epoxy, whose top is held cold."""
    k = 2 * round(size ** (1 / 3) / 2)
    copper, whole = np.arange(k) < k // 2, np.ones(k)
    K = sum(integral([np.where(copper, 400, 0.2), whole, whole], 0.04 / k, i, i) for i in range(3))
    E = integral([np.where(copper, 3.45e6, 1.3e6), whole, whole], 0.04 / k, None, None)
    free = np.arange(k * (k + 1) ** 2)
    spots = [np.ravel_multi_index((k * i // 8,) * 3, (k + 1,) * 3) for i in (2, 6, 7)]
    C = 1.0 * (free == np.array(spots)[:, None])
    return E[free][:, free], Sparse((K + K.T)[free][:, free] / 2), C[:2].T, C


def system_of(kind: str, M: Sparse, K: Sparse, B: np.ndarray, C: np.ndarray) -> jd.SparseSystem:
    if kind == "block":
        return jd.SparseSystem(-K, B, C, E=M, dt=0)
    return jd.SparseSystem.from_second_order(M, ALPHA * M + BETA * K, K, B, C)


def lowest_modes(kind: str, M: Sparse, K: Sparse, B: np.ndarray, C: np.ndarray) -> jd.StateSpace:
    count = ORDER if kind == "block" else ORDER // 2
    values, modes = scipy.sparse.linalg.eigsh(K, count, M, sigma=0, v0=np.ones(len(B)))
    return system_of(kind, np.eye(count), np.diag(values), modes.T @ B, C @ modes).to_dense()


def by_pymor(kind: str, M: Sparse, K: Sparse, B: np.ndarray, C: np.ndarray) -> jd.StateSpace:
    """Return the balanced truncation of the first-order form."""
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    system = system_of(kind, M, K, B, C)
    A, E = system.A.copy(), system.E.copy()
    full = LTIModel.from_matrices(A, system.B.toarray(), system.C.toarray(), E=E)
    return jd.as_state_space(BTReductor(full).reduce(ORDER))


def measure(method: str, kind: str, size: int, others: str) -> dict[str, object]:
    matrices = {"bracket": bracket, "block": block}[kind](size)
    found: dict[str, object] = {"unknowns": len(matrices[2])}
    began = time.perf_counter()
    if method == "splu":
        scipy.sparse.linalg.splu(matrices[1])
    elif method == "reduce":
        system = jd.prepare(system_of(kind, *matrices), accuracy=1e-5)
        result = jd.reduce(system, BALL, ORDER)
        found |= {"bound": float(result.bound), "certified": bool(result.certified)}
    else:
        model = {"modes": lowest_modes, "pymor": by_pymor}[method](kind, *matrices)
        found["model"] = [np.array(one).tolist() for one in (model.A, model.B, model.C)]
    found["time"] = time.perf_counter() - began
    unit = 1 if sys.platform == "darwin" else 1024
    found["peak"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    for name, model in json.loads(others).items():
        found[name] = float(jd.worst_case(system, jd.StateSpace(*model, dt=0), BALL).error)
    return found


def apart(method: str, kind: str, size: int, others: object, patience: float | None) -> dict:
    """Measure in a new process. With `patience`, return nothing unless it succeeds in time."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        words = [sys.executable, __file__, "--one", method, kind, str(size), json.dumps(others)]
        try:
            return json.loads(subprocess.check_output(words, env=environment, timeout=patience))
        except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
            if patience is None:
                raise
            return {}


def row(kind: str, size: int, patience: float) -> None:
    runs = {
        method: apart(method, kind, size, {}, patience if method == "pymor" else None)
        for method in ("splu", "modes", "pymor")
    }
    models = {method: run["model"] for method, run in runs.items() if "model" in run}
    ours = runs["reduce"] = apart("reduce", kind, size, models, None)
    costs = [
        f"{run['time']:.1f} s, {run['peak']:.1f} GB"
        if (run := runs[one])
        else f"no model in {patience:g} s"
        for one in METHODS
    ]
    ratios = [
        f"{(ours[one] / ours['bound']) ** 0.5:.1f}" if one in ours else ""
        for one in ("modes", "pymor")
    ]
    print_row(f"{kind}, {ours['unknowns']:,}", *costs, ours["certified"], *ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bracket", type=int, nargs="*", default=[5000, 30000], metavar="UNKNOWNS")
    parser.add_argument("--block", type=int, nargs="*", default=[5000], metavar="UNKNOWNS")
    parser.add_argument("--patience", type=float, default=35, help="seconds for each run of pyMOR")
    parser.add_argument("--one", nargs=4, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        method, kind, size, others = arguments.one
        print(json.dumps(measure(method, kind, int(size), others)))
        return
    print(hardware(), end="\n\n")
    ratios = "RMS error of `eigsh` / ours", "of pyMOR / ours"
    print_header("unknowns", *METHODS.values(), "certified", *ratios)
    for kind in ("bracket", "block"):
        for size in getattr(arguments, kind):
            row(kind, size, arguments.patience)


if __name__ == "__main__":
    main()
