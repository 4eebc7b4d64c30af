"""The low-rank ADI iteration, with a running bound on all that it leaves out.

One step splits Wᵀx, the output still to be explained, into a section's output and an all-pass
image of W₊ᵀx. Whatever V the solve returned, the split is exact but for two terms:

    δᵀx  with  δ = W − W₊ − EᵀVcᵀ,    and    c (sI − a)⁻¹ Δᵀx  with  Δ = AᵀV − EᵀVaᵀ + W₊c.

All-pass factors change no norm, so the sizes of these terms add up over the steps. If there are
fewer inputs than outputs, the same is done to the transposed system.
"""

import math
from functools import cached_property

import numpy as np

from jdromor._compression.bounds import SLACK, pull_back, rounding
from jdromor._compression.cascade import Cascade, Section
from jdromor._compression.pencil import Pencil, Solver
from jdromor._compression.proof import Proof
from jdromor._linalg.arrays import EPSILON, HostArray
from jdromor._systems.sparse_input import Sparse

# Without a proof, the share of W that is left is multiplied by this.
_CAUTION = 30.0
_WORTH_REPEATING = 0.8
# A step whose rounding may exceed this share of the first residual is refined in long double.
_WORTH_REFINING = 3e-11


class Iteration:
    """The cascade has the thinner side of the system as its outputs."""

    def __init__(self, pencil: Pencil, proof: Proof | None) -> None:
        self.pencil, self._proof = pencil, proof
        self.transposed = pencil.B.shape[1] < pencil.C.shape[0]
        self.E, self.A = self._acting(pencil.E, pencil.A)
        thin, wide = (pencil.B, pencil.C) if self.transposed else (pencil.C.T, pencil.B.T)
        self.W: HostArray = thin.toarray()
        self._wide, self._wide_sizes = wide.tocsr(), abs(wide).tocsr()
        self._wide_rounding = (np.diff(self._wide.indptr) + 2) * EPSILON
        self._rounding = rounding(self.E, self.A)

        if proof is None:
            self.weights = 1 / np.sqrt(abs(self.E).sum(axis=1))
        elif self.transposed:
            self.weights = proof.input_weights()
            self._leverage = proof.output_size(pencil.C.T) ** 2 * np.eye(self.width) * SLACK
        else:
            self.weights, self._leverage = proof.output_weights(), proof.input_energy(pencil.B)
        self._through_E, self._through_A = (
            pull_back(abs(one), self.weights) for one in (self.E, self.A)
        )

        self.depth, self._rough = 0, self._size(self.W[None])
        self.drift = 0.0  # the sum of the rounding terms, on the scale of `residual`
        self.residual = self.first_residual = self._measure(self.W)
        self._sections: list[Section] = []
        self._blocks: list[HostArray] = []
        self._block_errors = np.zeros(wide.shape[0])  # squared, for each column of the blocks
        self.captured = np.zeros((pencil.B.shape[1],) * 2)  # about the cascade's error matrix
        self._latest = self.captured

    @property
    def width(self) -> int:
        return self.W.shape[1]

    def advance(self, section: Section, solve: Solver, least: int, most: int) -> HostArray:
        """Step with one shift, beyond `least` times while that pays. Returns the last V.

        Its axes are the section's states, the system's states, and the columns of W.
        """
        before = self.captured
        for count in range(1, most + 1):
            previous, V = self._rough, self._step(section, solve)
            if count >= least and not self._rough < _WORTH_REPEATING * previous:
                break
        self._latest, self.residual = self.captured - before, self._measure(self.W)
        return V

    def _step(self, section: Section, solve: Solver) -> HostArray:
        V = section.states(solve, section.c[:, None, None] * self.W)
        W, defect, hidden = self._split(section, V, self.E, self.A)
        drift = section.gain * self._size(defect) + hidden
        if self._proof is not None and drift > _WORTH_REFINING * self.first_residual:
            V += section.states(solve, self._split(section, V, *self._extended)[1])
            W, defect, hidden = self._split(section, V, *self._extended)
            drift = section.gain * math.hypot(*map(self._measure, defect)) + hidden
        self.W, self._rough, self.drift = W, self._size(W[None]), self.drift + drift * SLACK

        block = np.array([(self._wide @ one).T for one in V])
        sizes = np.array([self._wide_sizes @ np.abs(one) for one in V])
        self._block_errors += np.sum(sizes**2, axis=(0, 2)) * self._wide_rounding**2
        self._sections.append(section)
        self._blocks.append(block)
        self.depth += len(V)
        inputs_last = block.swapaxes(1, 2) if self.transposed else block
        rows = inputs_last.reshape(-1, len(self.captured))
        self.captured = self.captured + rows.T @ rows
        return V

    def _split(
        self, section: Section, V: HostArray, E: Sparse, A: Sparse
    ) -> tuple[HostArray, HostArray, float]:
        """W₊ and Δ, worked out in the precision of E and A, and what δ and rounding may add."""
        a, g = section.a, section.c[0]
        EV = np.array([E @ one for one in V])
        W = (self.W - g * EV[0]).astype(float, copy=False)
        defect = np.array([A @ one for one in V]) - np.tensordot(a, EV, 1)
        defect[0] += np.multiply(g, W, dtype=E.dtype)
        defect = defect.astype(float, copy=False)

        squares = np.einsum("kij,kij->ki", V, V)
        by_E, by_A = (np.sqrt(squares @ one**2) for one in (self._through_E, self._through_A))
        left = self._size(W[None])
        in_defect = math.hypot(*(by_A + np.abs(a) @ by_E)) + g * left
        # Some platforms' long double has a nominal precision that its arithmetic does not keep.
        rounding = self._rounding * max(float(np.finfo(E.dtype).eps), 2.0**-63) / EPSILON
        hidden = rounding * (section.gain * in_defect + left + g * by_E[0])
        return W, defect, hidden + EPSILON * (section.gain * self._size(defect) + left)

    @cached_property
    def _extended(self) -> tuple[Sparse, Sparse]:
        return self._acting(*self.pencil.extended())

    def _acting(self, E: Sparse, A: Sparse) -> tuple[Sparse, Sparse]:
        """As they act on V: Eᵀ and Aᵀ, of the transposed system if that is the one compressed."""
        return (E.tocsr(), A.tocsr()) if self.transposed else (E.T.tocsr(), A.T.tocsr())

    def _size(self, blocks: HostArray) -> float:
        return math.sqrt(np.einsum("kij,kij->i", blocks, blocks) @ self.weights**2)

    def _measure(self, W: HostArray) -> float:
        """Tighter than `_size`, at the cost of a solve."""
        if self._proof is None or not np.isfinite(W).all():
            return self._size(W[None])
        if self.transposed:
            return math.sqrt(np.trace(self._proof.input_energy(W))) * SLACK
        return self._proof.output_size(W)

    def cascade(self) -> Cascade:
        return Cascade.of(self._sections, self._blocks)

    def on_inputs(self, energy: HostArray) -> HostArray:
        """A bound for the system's inputs, from one for the cascade's. They may be its outputs."""
        return np.trace(energy) * SLACK * np.eye(self.width) if self.transposed else energy

    def left_out(self) -> list[HostArray]:
        """Matrices above the error matrices of terms that add up to the system less the cascade.

        Without a proof they are estimates, from what is left of W and what the last shift added.
        """
        if self._proof is None:
            share = _CAUTION * (self.residual + self.drift) / (self.first_residual or 1.0)
            overall = np.trace(self.captured) / len(self.captured) * np.eye(len(self.captured))
            return [share**2 * (self.captured + overall), np.diag(np.abs(np.diag(self._latest)))]
        spread = 1 if self.transposed else len(self._block_errors)
        blocks = self.on_inputs(np.diag(self._block_errors) * spread * SLACK)
        return [(self.residual + self.drift) ** 2 * SLACK * self._leverage, blocks]
