"""The choice of ADI shifts. A poor choice costs time, never the truth of the bound."""

import math
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg

from jdromor._compression.adi import Iteration
from jdromor._linalg.arrays import HostArray

_RUNG = 8.0  # the ratio of neighbouring real shifts
_CYCLE_GAIN = 0.19  # the most that one step on each rung leaves of any mode
_MIN_HISTORY, _MAX_HISTORY, _MAX_HISTORY_ENTRIES = 16, 160, 20_000_000


class Shift(NamedTuple):
    value: complex
    least: int = 1  # steps
    most: int = 4


class Strategy(Protocol):
    suspect: complex | None  # a likely pole that is not stable

    def propose(self, reduction: float) -> list[Shift]:
        """The next shifts, given the factor by which the remainder has yet to fall."""

    def observe(self, V: HostArray) -> None: ...


class Ladder:
    """For a real spectrum: a few shifts in geometric progression, each used many times."""

    def __init__(self, slowest: float, fastest: float, width: int) -> None:
        # With few columns, steps to spare cost far less than factoring again for a later target.
        self._spare = min(4, 8 // width)
        rungs = max(1, math.ceil(math.log(fastest / slowest, _RUNG)))
        # Slow shifts round the most, so they come last, when there is little left to round.
        self._ladders = [np.geomspace(fastest, slowest, rungs + 1)]
        self._ladders.append(np.sqrt(self._ladders[0][1:] * self._ladders[0][:-1]))
        self._passes = 0
        self.suspect: complex | None = None

    def propose(self, reduction: float) -> list[Shift]:
        repeats = max(1, math.ceil(math.log(reduction, _CYCLE_GAIN))) + self._spare
        values = self._ladders[self._passes % 2]
        self._passes += 1
        return [Shift(complex(value), repeats, repeats) for value in values]

    def observe(self, V: HostArray) -> None:
        pass


class Projection:
    """For any spectrum: the Ritz values that carry most of the residual, on the latest solves."""

    def __init__(self, iteration: Iteration, slowest: float, fastest: float) -> None:
        self._iteration, self._range = iteration, (slowest, fastest)
        self._history: list[HostArray] = []
        self._random = np.random.default_rng(0)
        self.suspect: complex | None = None

    def observe(self, V: HostArray) -> None:
        if self._iteration.pencil.companion is not None:
            V = V[:, V.shape[1] // 2 :]
        self._history.extend(V @ self._random.standard_normal(V.shape[2]))
        # A long run means many lightly damped modes, which only a large basis can tell apart.
        length = min(self._iteration.depth, _MAX_HISTORY, _MAX_HISTORY_ENTRIES // V.shape[1])
        del self._history[: -max(length, _MIN_HISTORY)]

    def propose(self, reduction: float) -> list[Shift]:
        poles, shares = self._ritz() if self._history else (np.empty(0), np.empty(0))
        if not len(poles):
            rungs = 2 + int(math.log(self._range[1] / self._range[0], _RUNG**2))
            return [Shift(complex(one)) for one in np.geomspace(*self._range[::-1], rungs)]
        leader = poles[np.argmax(shares)]
        self.suspect = complex(leader) if leader.real > -1e-9 * abs(leader) else None
        poles = -np.maximum(np.abs(poles.real), 1e-10 * np.abs(poles)) + 1j * poles.imag
        # factors[i, j] is what a step aimed at pole i leaves of mode j.
        aims = poles[:, None]
        factors = np.abs((poles - aims) / (poles + aims.conj()))
        factors *= np.where(aims.imag != 0, np.abs((poles - aims.conj()) / (poles + aims)), 1)
        chosen: list[Shift] = []
        enough = 0.03 * np.linalg.norm(shares)
        while len(chosen) < 2 + len(self._history) // 6 and np.linalg.norm(shares) >= enough:
            best = np.argmin(np.linalg.norm(factors * shares, axis=1))
            chosen.append(Shift(complex(-poles[best].real, abs(poles[best].imag))))
            shares = shares * factors[best]
        return chosen

    def _ritz(self) -> tuple[np.ndarray, HostArray]:
        """Ritz values, and the size of the residual's component along each Ritz vector."""
        run, columns = self._iteration, np.array(self._history).T
        columns /= np.maximum(np.abs(columns).max(axis=0), np.finfo(float).tiny)
        basis = scipy.linalg.qr(columns, mode="economic", overwrite_a=True)[0]
        basis, size = np.ascontiguousarray(basis), len(basis)
        # One basis for both halves of a second-order state keeps the model's form.
        parts = [slice(start, start + size) for start in range(0, len(run.W), size)]
        images = [run.E[part, part] @ basis for part in parts]
        E = scipy.linalg.block_diag(*(basis.T @ one for one in images))
        A = np.block([[basis.T @ (run.A[i, j] @ basis) for j in parts] for i in parts])
        W = np.vstack([basis.T @ run.W[part] for part in parts])
        for image, part in zip(images, parts, strict=True):
            image *= run.weights[part, None]
        metric = scipy.linalg.block_diag(*(one.T @ one for one in images))
        try:
            poles, vectors = np.linalg.eig(np.linalg.solve(E, A))
            components = np.linalg.solve(E @ vectors, W)
        except np.linalg.LinAlgError:
            return np.empty(0), np.empty(0)
        lengths = np.sqrt(np.abs(np.sum(vectors.conj() * (metric @ vectors), axis=0)))
        shares = lengths * np.linalg.norm(components, axis=1)
        usable = (poles != 0) & np.isfinite(shares)
        return poles[usable], shares[usable]
