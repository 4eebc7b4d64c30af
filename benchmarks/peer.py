"""pyMOR's two truncations and two IRKA runs. As a script, it does ISS at order 20 from cold."""

import sys
import warnings

import numpy as np
import scipy.io
import scipy.signal
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from pymor.reductors.h2 import IRKAReductor

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]

set_log_levels({"pymor": "ERROR"})


def _standard(model: LTIModel) -> Matrices:
    A, B, C, _, E = model.to_abcde_matrices(format="dense")
    return (A, B, C) if E is None else (np.linalg.solve(E, A), np.linalg.solve(E, B), C)


def irka(A: np.ndarray, B: np.ndarray, C: np.ndarray, start: Matrices) -> Matrices:
    """IRKA is for continuous time, so it runs on the continuous system of equal H2 geometry."""

    def continuous(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> LTIModel:
        inverse = np.linalg.inv(A + np.eye(len(A)))
        return LTIModel.from_matrices(np.eye(len(A)) - 2 * inverse, 2**0.5 * inverse @ B, C)

    a, b, c = _standard(IRKAReductor(continuous(A, B, C)).reduce(continuous(*start)))
    inverse = np.linalg.inv(np.eye(len(a)) - a)
    return 2 * inverse - np.eye(len(a)), 2**0.5 * inverse @ b, c


def four_models(system: Matrices, variances: np.ndarray, order: int) -> dict[str, Matrices]:
    A, B, C = system
    models = {}
    for name, weights in (("nominal", np.sqrt(variances)), ("plain", np.ones(len(variances)))):
        with warnings.catch_warnings(action="ignore"):
            full = LTIModel.from_matrices(A, B * weights, C, sampling_time=1)
            truncated = _standard(BTReductor(full).reduce(order))
            found = {"bt": truncated, "irka": irka(A, B * weights, C, truncated)}
        models |= {f"{method}_{name}": (a, b / weights, c) for method, (a, b, c) in found.items()}
    return models


if __name__ == "__main__":
    stored = scipy.io.loadmat(sys.argv[1])
    dense = [stored[name].toarray() for name in "ABC"]
    held = scipy.signal.cont2discrete((*dense, np.zeros((3, 3))), 0.1)
    four_models(held[:3], np.array([0.01, 1, 1]), 20)
