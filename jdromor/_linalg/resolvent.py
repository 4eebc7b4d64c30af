"""Many shifted linear systems with one matrix."""

import numpy as np
import scipy.linalg

from jdromor._linalg.arrays import HostArray


class Resolvent:
    def __init__(self, A: HostArray) -> None:
        self.triangular, self.basis = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.diag(self.triangular)

    def solve(self, B: HostArray, diagonal: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """(dI − wA)⁻¹B for each pair (d, w), as an array of shape (states, pairs, inputs)."""
        T, diagonal, weight = self.triangular, diagonal[:, None], weight[:, None]
        solution = np.tile((self.basis.conj().T @ B)[:, None], (1, len(weight), 1))
        for i in reversed(range(len(T))):
            known = np.tensordot(T[i, i + 1 :], solution[i + 1 :], 1)
            solution[i] = (solution[i] + weight * known) / (diagonal - weight * T[i, i])
        return np.tensordot(self.basis, solution, 1)
