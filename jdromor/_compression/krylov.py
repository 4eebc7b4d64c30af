"""Grows a rational Krylov basis in rounds, each aimed at the residual that the last one left.

A round factors the equations at one real shift, or keeps the last factors, and solves with them
many times. The rounds depend on the system alone. A poor basis costs time, never truth.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import SuperLU

from jdromor._compression.equations import Equations
from jdromor._compression.factorization import factorize
from jdromor._compression.memory import spare_threads
from jdromor._compression.projection import Projected, project
from jdromor._compression.proof import Proof
from jdromor._errors import InputError
from jdromor._linalg.arrays import HostArray, symmetric_part
from jdromor._systems.second_order import modal_damping
from jdromor._systems.sparse_input import Sparse
from jdromor._threads import Workers

MAX_STATES = 3000  # of the projected system
# Under one damping ratio the remainder falls too slowly for a larger basis to pay.
_MAX_STATES_WITH_RATIO = 1100
# The factors are kept while their shift does this share of the good that the best one would.
_WORTH_KEEPING = 0.2
_CHEAP_FACTORS = 5  # factors with at most this many times the entries of the basis
_MIN_STEPS, _GROWTH = 8, 0.25  # a round adds this many blocks, or this share of the basis
_FEW_VECTORS = 100  # below this, the residual falls slowly whatever the shift
_OVERDAMPED_SHARE = 0.01  # of the projected poles
_MAX_DIRECTIONS = 64
_WEAKEST_DIRECTION = 1e-2
_DEFLATION = 1e-11


class Round(NamedTuple):
    size: int  # of the basis
    projected: Projected
    c: HostArray  # the output matrix of the cascade
    residual: float  # about the bound that `residual.verify` would give


class Krylov:
    """`rigid` holds the rigid-body modes, and the number of their poles, which are left out."""

    def __init__(
        self,
        equations: Equations,
        proof: Proof | None,
        slowest: float,
        rigid: tuple[HostArray, int],
    ) -> None:
        self._equations, self._proof, self._slowest = equations, proof, slowest
        self._B, self._Bq = equations.B.centre.toarray(), equations.Bq.centre.toarray()
        self._symmetric = [not (one.centre != one.centre.T).nnz for one in equations.H]
        self._random = np.random.default_rng(0)
        self._vectors, self.size = np.empty((0, equations.size)), 0  # the basis, by rows
        self._H = [np.empty((0, 0))] * len(equations.H)
        self._factors: SuperLU | None = None
        self._shift, self._middle = 3 * slowest, math.sqrt(slowest * equations.typical_speed())
        self._residuals: list[float] = []  # after each round
        self._growth = _GROWTH
        self._shifts: list[float] = []  # that made each vector
        self._positions = itertools.cycle((0.88, 0.42, 0.68, 0.2))  # in the logarithm
        self._append(rigid[0])
        self._rigid_modes, self._rigid_poles = self.size, rigid[1]
        self._append(self._Bq)
        self._directions = self._B + sum(one.centre @ self._Bq for one in equations.H[1:2])
        if not self._directions.any():
            self._directions = np.ones((equations.size, 1))
        self.input_size = math.sqrt(abs(np.sum(self._directions * self._dual(self._directions))))
        states = _MAX_STATES_WITH_RATIO if equations.damping_ratio else MAX_STATES
        self.limit = min(equations.size, states // equations.degree)

    def basis(self, size: int) -> HostArray:
        return self._vectors[:size].T

    def release(self) -> None:
        """Free the factors. They are made again if the basis must grow."""
        self._factors = None

    def advance(self) -> Round:
        """Add a round of vectors, project, and choose the next shift and directions."""
        if self._factors is None:
            self._factors = factorize(self._equations.matrix(self._shift))
        if self._factors is None:
            raise InputError(f"the system is unstable: it has a pole at {self._shift:.9g}.")
        block, mass = self._directions, self._equations.H[-1].centre
        goal = min(
            self.size + max(_MIN_STEPS * block.shape[1], self._growth * self.size), self.limit
        )
        self._reserve(int(goal) + block.shape[1])
        while block.shape[1] and self.size < goal:
            block = mass @ self._append(self._factors.solve(block))
        self._shifts += [self._shift] * (self.size - len(self._shifts))
        H, V = self._projected_matrices(), self.basis(self.size)
        speeds = self._slowest, self._middle
        projected = project(H, V.T @ self._B, V.T @ self._Bq, speeds, self._rigid_poles)
        c = sum(
            _read(C.centre, V) @ L for C, L in zip(self._equations.C, projected.L, strict=False)
        )
        return Round(self.size, projected, np.asarray(c), self._aim(projected, H))

    def _reserve(self, size: int) -> None:
        if size > len(self._vectors):
            self._vectors.resize((size, self._equations.size), refcheck=False)

    def _append(self, block: HostArray) -> HostArray:
        """Add to the basis what is new in the block, and return that as orthonormal columns."""
        old, sizes = self._vectors[: self.size], np.linalg.norm(block, axis=0)
        new = (block[:, sizes > 0] / sizes[sizes > 0]).T
        for least in (_DEFLATION, 0.5):
            new = new - (new @ old.T) @ old
            if len(new):
                # Combining whole rows keeps the tiny entries at a stiff support accurate.
                _, values, turn = np.linalg.svd(np.linalg.qr(new.T, mode="r"), full_matrices=False)
                new = (turn[values > least] / values[values > least, None]) @ new
        self._reserve(self.size + len(new))
        self._vectors[self.size : self.size + len(new)] = new
        self.size += len(new)
        return new.T

    def _projected_matrices(self) -> list[HostArray]:
        V, done = self._vectors[: self.size], len(self._H[0])
        step = max(4_000_000 // V.shape[1], 4)

        def grow(j: int) -> HostArray:
            matrix, grown = self._equations.H[j], np.pad(self._H[j], (0, self.size - done))
            for new in (slice(start, start + step) for start in range(done, self.size, step)):
                X = np.ascontiguousarray(V[new].T)
                grown[:, new] = V @ matrix.times(X)
                grown[new] = (
                    grown[:, new].T if self._symmetric[j] else (V @ (matrix.centre.T @ X)).T
                )
            return grown

        with Workers(spare_threads()) as workers:
            self._H = workers.map(grow, range(len(self._H)))
        H, rigid = [one.copy() for one in self._H], self._rigid_modes
        H[0][:, :rigid] = 0
        if self._symmetric[0]:
            H[0][:rigid] = 0
        if ratio := self._equations.damping_ratio:
            H[1] = 2 * ratio * modal_damping(H[2], H[0], self._slowest**2)
        return H

    def _dual(self, X: HostArray) -> HostArray:
        """Apply the inverse of the matrix in whose norm the residual is measured."""
        return X if self._proof is None else self._proof.loss.solve(X)

    def _aim(self, projected: Projected, H: list[HostArray]) -> float:
        """Estimate the residual from a sketch, and aim the next round at its largest part."""
        (cascade, L, poles, _), V, m = projected, self.basis(self.size), self._B.shape[1]
        # The residual has a column for each state, and then one for each input. It is
        # B inputs − Σ Hⱼ V terms[j], with each column weighted by the gain of its section.
        gains = cascade.gains()
        terms = [np.pad(one * gains, ((0, 0), (0, m))) for one in L]
        terms.append(L[-1] @ np.hstack([-cascade.a().T * gains, cascade.b]))
        inputs = np.hstack([cascade.b.T * gains, np.eye(m)])
        terms[0][: self._rigid_modes] = 0
        if self._equations.damping_ratio:  # the damping forces are those of the projected system
            terms[2] += scipy.linalg.pinvh(H[2]) @ (H[1] @ terms[1])
        pairs = list(zip((one.centre for one in self._equations.H), terms, strict=True))

        width = min(2 * self._directions.shape[1] + 2, _MAX_DIRECTIONS)
        mix = self._random.standard_normal((len(gains) + m, max(width, m + 2)))
        sketch = self._B @ (inputs @ mix) - sum(one @ (V @ (term @ mix)) for one, term in pairs)
        dual = self._dual(sketch)
        squares, turn = np.linalg.eigh(symmetric_part(sketch.T @ dual))
        kept = squares > 1e-10 * squares[-1]
        if not kept.any():
            return 0.0
        sketch, dual = (one @ (turn[:, kept] / np.sqrt(squares[kept])) for one in (sketch, dual))
        Z = dual.T @ self._B @ inputs - sum((one.T @ dual).T @ V @ term for one, term in pairs)
        sizes, speeds = np.linalg.norm(Z, axis=0), cascade.speeds()

        shift = self._next_shift(sizes, np.append(speeds, np.full(m, 2 * speeds.max())), poles)
        if shift != self._shift:
            self._shift, self._factors = shift, None
        directions, values, _ = np.linalg.svd(Z, full_matrices=False)
        self._directions = sketch @ directions[:, values >= _WEAKEST_DIRECTION * values[0]]
        if len(poles):
            self._middle = math.sqrt(self._slowest * np.quantile(np.abs(poles), 0.98))
        return float(sizes.sum())

    def _next_shift(self, sizes: HostArray, speeds: HostArray, poles: np.ndarray) -> float:
        """Choose it from the size and the speed of each part of the residual."""
        assert self._factors is not None
        equations, typical = self._equations, self._equations.typical_speed()
        cheap = self._factors.nnz < _CHEAP_FACTORS * self.size * equations.size
        self._residuals.append(float(sizes.sum()))
        rounds = len(self._residuals)
        if equations.degree == 1:
            # One shift spreads the residual evenly over a real spectrum, which hides the gain from
            # other shifts. So the shift goes to the widest gap, as long as factoring is cheap.
            if cheap and len(poles) and np.median(np.abs(poles.real / poles)) > 0.7:
                if self._factors.nnz < _GROWTH * self.size * equations.size:  # cheaper than a round
                    self._growth = _GROWTH / 2
                trials = np.geomspace(self._slowest, max(np.abs(poles).max(), 4 * typical), 200)
                return _least_resolved(trials, self._shifts, poles)
        elif rounds % 2 and not equations.damping_ratio:
            # The overdamped modes of the mesh are hidden likewise, and slow the others down. They
            # get the second round, and every other one while the residual falls slowly.
            D, M = (one.centre.diagonal() for one in equations.H[1:])
            overdamped = max(typical, np.median(D) / np.abs(M).mean()) / 2
            if rounds == 1:
                return overdamped
            slow = self.size > _FEW_VECTORS and self._residuals[-1] > self._residuals[-2] / 10
            if cheap and slow and M.max() > 0 and np.mean(poles.imag == 0) > _OVERDAMPED_SHARE:
                fastest = np.quantile(D[M > 0] / M[M > 0], 0.9)
                return overdamped * max(fastest / overdamped, 30) ** next(self._positions)
        shifts = np.append(self._shift, np.geomspace(self._slowest, speeds.max(), 100))
        benefits = 2 / (shifts[:, None] / speeds + speeds / shifts[:, None])
        # Under a damping ratio the high modes cannot all be resolved, so the low ones come first.
        scores = benefits**2 @ (sizes / speeds if equations.damping_ratio else sizes)
        return float(shifts[np.argmax(scores) if scores[0] < _WORTH_KEEPING * scores.max() else 0])


def _least_resolved(trials: HostArray, shifts: list[float], poles: np.ndarray) -> float:
    """Return the trial s with the largest Π|s − shift| / Π|s − pole|, which the residual follows.

    This is the rule of Druskin and Simoncini (2011).
    """
    zeros, ritz = (np.log(np.abs(trials[:, None] - one) + 1e-300) for one in (shifts, poles))
    return float(trials[np.argmax(zeros.mean(axis=1) - ritz.mean(axis=1))])


def _read(C: Sparse, V: HostArray) -> HostArray:
    used = np.unique(C.tocoo().col)
    return C[:, used] @ V[used]
