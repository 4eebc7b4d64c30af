"""The mean square of each output of a system, or of a system less a model, for one input law."""

import numpy as np

from jdromor._linalg.arrays import HostArray
from jdromor._linalg.conditioning import ConditionedSystem

# Once a power of A is this small, the rest of a response adds about 1e-12 to its sum of squares.
_DECAYED = 1e-6


def output_powers(
    factor: HostArray, D: HostArray, system: ConditionedSystem, *subtracted: ConditionedSystem
) -> HostArray:
    """Return each output's mean square, for white noise of covariance `factor` times its transpose.

    It is the sum of the squared Markov parameters, so a model is subtracted from the system before
    anything is squared, and a small error keeps its digits. The parameter C A^(i + j) B is a row
    for a short time i, times a column for a multiple j of the rows' span. Doubling makes both.
    """
    parts = system, *subtracted
    edges = np.cumsum([len(one.system.A.high) for one in parts])

    def advanced(states: HostArray, doubling: int, *, transpose: bool) -> HostArray:
        pieces = []
        for piece, (_, powers) in zip(np.hsplit(states, edges[:-1]), parts, strict=True):
            squares = (powers.T if transpose else powers).matrices
            pieces.append(piece @ squares[doubling] if doubling < powers.used else 0 * piece)
        return np.vstack([states, np.hstack(pieces)])

    rows = np.hstack([system.system.C.high, *(-one.system.C.high for one in subtracted)])
    columns = np.hstack([(one.system.B.high @ factor).T for one in parts])
    for doubling in range(max(np.count_nonzero(one.powers.sizes > _DECAYED) for one in parts)):
        if len(rows) <= 2 * edges[-1]:
            rows = advanced(rows, doubling, transpose=False)
        elif len(columns := advanced(columns, doubling, transpose=True)) > 2 * edges[-1]:
            columns = np.asarray(np.linalg.qr(columns, mode="r"))
    parameters = (rows @ columns.T).reshape(-1, len(D), len(columns))
    return np.sum(parameters**2, axis=(0, 2)) + np.sum((D @ factor) ** 2, axis=1)
