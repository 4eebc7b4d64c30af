"""Runs the Krylov rounds to a given accuracy, and bounds or estimates what their cascade misses."""

import math
import time
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._compression import diagnosis
from jdromor._compression.bounds import SLACK
from jdromor._compression.cascade import Cascade, input_normal
from jdromor._compression.formulation import Formulation
from jdromor._compression.krylov import Krylov, Round
from jdromor._compression.residual import verify
from jdromor._compression.rigid import split_rigid
from jdromor._errors import InputError
from jdromor._linalg.arrays import HostArray
from jdromor._types import Progress

# Without a proof, the change over the last two rounds is multiplied by this.
_CAUTION = 2.0
_PATIENCE = 4  # rounds
_ROUNDING = 1e-6  # a remainder that stalls below this share of the output has met rounding


class Approximation(NamedTuple):
    cascade: Cascade
    c: HostArray
    errors: list[HostArray]  # above ∫ RRᴴ, for terms R that add up to the system less the cascade
    is_last: bool  # whether no further round can help
    obstacle: str | None  # why not, unless that is rounding


class Approximator:
    """Creating it proves the system stable, or looks for why it is not."""

    def __init__(self, form: Formulation, without_rigid_modes: bool, progress: Progress) -> None:
        self._discrete, self._progress = form.discrete, progress
        self.equations, self.proof = (not without_rigid_modes and form.proved()) or (form.equations, None)
        rigid = np.empty((self.equations.size, 0)), 0
        if self.proof is not None:
            slowest = self.proof.slowest
        else:
            modes = form.lowest_modes
            slowest = modes.slowest
            if modes.right.size and not without_rigid_modes:
                raise diagnosis.rigid_refusal(self.equations, modes, form.discrete)
            if modes.right.size:
                kept, self.equations = split_rigid(self.equations, modes)
                rigid = modes.right, len(kept.A)
            else:
                diagnosis.require_no_growth(self.equations)
                diagnosis.require_stable_near(self.equations, complex(1e-3 * slowest), form.discrete)
        self._krylov = Krylov(self.equations, self.proof, slowest, rigid)
        self._rounds: list[Round] = []
        self._errors: list[float] = []  # about the norm of each round's remainder
        self._shares: list[float] = []  # the same, over the norm of its cascade
        self._verified: dict[int, Approximation] = {}
        self._began = time.perf_counter()

    def reach(self, aim: float) -> Approximation:
        """Return the first round whose remainder is about `aim` of the output, or the best one."""
        count = 0
        while not count or not (self._shares[count - 1] <= aim or self._is_last(count)):
            count += 1
            if count > len(self._rounds):
                self._advance(aim)
        best = int(np.argmin(self._shares[:count]))
        if best not in self._verified:
            self._krylov.release()
            self._verified[best] = self._bounded(best)
        stop = self._is_last(count)
        return self._verified[best]._replace(is_last=stop, obstacle=self._obstacle(count))

    def _advance(self, aim: float) -> None:
        latest = self._krylov.advance()
        self._rounds.append(latest)
        size = float(np.linalg.norm(latest.c))
        if self.proof is not None:
            error = latest.residual * math.sqrt(np.trace(self.proof.output_energy))
        else:
            self._follow_suspicion(latest)
            error = self._estimate(latest, size)
        self._errors.append(error)
        self._shares.append(error / size if size else math.inf if error else 0.0)
        self._progress(
            f"compressing: {latest.size} vectors, remainder {self._shares[-1]:.1e} "
            f"(target {aim:.1e}), {time.perf_counter() - self._began:.1f} s"
        )

    def _estimate(self, latest: Round, size: float) -> float:
        """Estimate the error by the change since an earlier round, and by the residual."""
        share = latest.residual / self._krylov.input_size
        if share < 1e-9 or len(self._rounds) < 3:
            return 30 * share * size
        pair = latest, self._rounds[-3]
        a = scipy.linalg.block_diag(*(one.projected.cascade.a() for one in pair))
        L = input_normal(a, np.vstack([one.projected.cascade.b for one in pair]))[1]
        change = _CAUTION * float(np.linalg.norm(np.hstack([pair[0].c, -pair[1].c]) @ L))
        return change if self.equations.damping_ratio else min(30 * share * size, max(change, 1e-3 * share * size))

    def _follow_suspicion(self, latest: Round) -> None:
        """A Ritz value beyond the axis is often harmless, so only the slowest one is followed."""
        suspects = latest.projected.suspects
        if len(suspects) and not self.equations.damping_ratio:
            guess = complex(suspects[np.argmin(np.abs(suspects))])
            diagnosis.require_stable_near(self.equations, guess, self._discrete)

    def _is_last(self, count: int) -> bool:
        sizes, shares = [0, *(one.size for one in self._rounds[:count])], self._shares[:count]
        stalled = count > _PATIENCE and min(shares[-2:]) > min(shares[:-2]) / 1.5
        filled = sizes[-1] in (sizes[-2], self.equations.size)
        return filled or (stalled and min(shares) < _ROUNDING) or bool(self._obstacle(count))

    def _obstacle(self, count: int) -> str | None:
        size = self._rounds[count - 1].size
        if self.equations.size > size >= self._krylov.limit:
            return f"it reached its limit of {self._krylov.limit:,} vectors"
        return None

    def _bounded(self, index: int) -> Approximation:
        size, (cascade, L, _, _), c, residual = self._rounds[index]
        if self.proof is None:
            return Approximation(cascade, c, [self._errors[index] ** 2 * np.eye(len(c))], False, None)
        basis = self._krylov.basis(size)
        c, c_errors, residual = verify(self.equations, self.proof, basis, cascade, L, residual / 4)
        errors = [residual**2 * SLACK * self.proof.output_energy, np.diag(c_errors**2) * len(c) * SLACK]
        return Approximation(cascade, c, errors, False, None)
