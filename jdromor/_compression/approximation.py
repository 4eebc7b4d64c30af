"""Runs the Krylov rounds to a given accuracy, and bounds or estimates what their cascade misses."""

import math
import time
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jdromor._compression import diagnosis
from jdromor._compression.bounds import SLACK
from jdromor._compression.cascade import Cascade, input_normal
from jdromor._compression.equations import Equations
from jdromor._compression.formulation import Formulation
from jdromor._compression.krylov import Krylov, Round
from jdromor._compression.proof import Proof
from jdromor._compression.residual import verify
from jdromor._compression.rigid import split_rigid
from jdromor._linalg.arrays import HostArray
from jdromor._types import Progress

# Without a proof, the change over the last two rounds is multiplied by this.
_CAUTION = 2.0
# A remainder has met rounding if it stalls below such a share of the output for so many rounds.
_STALLS = ((1e-6, 2), (1e-4, 3))
USEFUL = 1e-2  # a proof that cannot reach this share of the output gives way to an estimate
_HOPELESS_SIZE, _UNDAMPED = 150, 1e-3  # a size of the basis, and a damping ratio


class Approximation(NamedTuple):
    cascade: Cascade
    c: HostArray
    errors: list[HostArray]  # above ∫ RRᴴ, for terms R that add up to the system less the cascade
    proved: bool  # whether those are bounds, and not estimates
    energy: HostArray  # about the cascade's own error matrix, for the inputs of the given system
    is_last: bool  # whether no further round can help
    obstacle: str | None  # why not, unless that is rounding


class _Bounded(NamedTuple):
    """The part of an `Approximation` that one round settles for every request."""

    c: HostArray
    errors: list[HostArray]
    proved: bool
    at_floor: bool  # whether rounding makes up much of the errors


class Approximator:
    """Creating it proves the system stable, or looks for why it is not."""

    def __init__(self, form: Formulation, without_rigid_modes: bool, progress: Progress) -> None:
        self._form, self._progress = form, progress
        proved = None if without_rigid_modes else form.proved()
        self.equations: Equations = proved[0] if proved else form.equations
        self.proof: Proof | None = proved[1] if proved else None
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
                diagnosis.require_stable_near(
                    self.equations, complex(1e-3 * slowest), form.discrete
                )
        self._krylov = Krylov(self.equations, self.proof, slowest, rigid)
        self._rounds: list[Round] = []
        self._errors: list[float] = []  # about the norm of each round's remainder
        self._shares: list[float] = []  # the same, over the norm of its cascade
        self._verified: dict[int, _Bounded] = {}
        self._began = time.perf_counter()

    def reach(self, aim: float, output_shares: HostArray) -> Approximation:
        """Return the first round whose remainder is about `aim` of the output, or the best one.

        The outputs of the result are divided by `output_shares`, which are powers of two.
        """
        count = 0
        while not count or not (self._shares[count - 1] <= aim or self._is_last(count)):
            count += 1
            if count > len(self._rounds):
                self._advance(aim)
        best = count - 1 if min(self._shares[:count]) > USEFUL else np.argmin(self._shares[:count])
        if best not in self._verified:
            self._krylov.release()
            self._verified[int(best)] = self._bounded(int(best))
        found = self._verified[int(best)]
        stop = found.at_floor or self._is_last(count)
        cascade, c = self._rounds[best].projected.cascade, found.c / output_shares[:, None]
        factor = c.T
        if not self._form.transposed:
            factor = input_normal(cascade.a().T[::-1, ::-1], c.T[::-1])[1].T @ cascade.b[::-1]
        errors = [one / np.outer(output_shares, output_shares) for one in found.errors]
        energy = factor.T @ factor
        return Approximation(cascade, c, errors, found.proved, energy, stop, self._obstacle(count))

    def _advance(self, aim: float) -> None:
        latest = self._krylov.advance()
        self._rounds.append(latest)
        size = float(np.linalg.norm(latest.c))
        if self.proof is not None:
            error = latest.residual * math.sqrt(np.trace(self.proof.output_energy))
        else:
            self._follow_suspicion(latest)
            error = self._estimate(len(self._rounds) - 1)
        self._errors.append(error)
        self._shares.append(error / size if size else math.inf if error else 0.0)
        self._progress(
            f"compressing: {latest.size} vectors, remainder {self._shares[-1]:.1e} "
            f"(target {aim:.1e}), {time.perf_counter() - self._began:.1f} s"
        )

    def _estimate(self, index: int) -> float:
        """Estimate a round's error by its residual, and by the change since an earlier round."""
        pair = self._rounds[index], self._rounds[max(index - 2, 0)]
        crude = pair[0].residual / self._krylov.input_size * float(np.linalg.norm(pair[0].c))
        if index < 2:
            return 30 * crude
        a = scipy.linalg.block_diag(*(one.projected.cascade.a() for one in pair))
        L = input_normal(a, np.vstack([one.projected.cascade.b for one in pair]))[1]
        change = _CAUTION * float(np.linalg.norm(np.hstack([pair[0].c, -pair[1].c]) @ L))
        # Two rounds can agree because both leave out the same poles, which the residual shows.
        return min(30 * crude, change if self.equations.damping_ratio else change + 1e-4 * crude)

    def _follow_suspicion(self, latest: Round) -> None:
        """A Ritz value beyond the axis is often harmless, so only the slowest one is followed."""
        suspects = latest.projected.suspects
        if len(suspects) and not self.equations.damping_ratio:
            guess = complex(suspects[np.argmin(np.abs(suspects))])
            diagnosis.require_stable_near(self.equations, guess, self._form.discrete)

    def _is_last(self, count: int) -> bool:
        sizes, shares = [0, *(one.size for one in self._rounds[:count])], self._shares[:count]
        stalled = count > 4 and any(
            level > min(shares[-rounds:]) > min(shares[:-rounds]) / 3 for level, rounds in _STALLS
        )
        return (
            stalled or sizes[-1] in (sizes[-2], self.equations.size) or bool(self._obstacle(count))
        )

    def _obstacle(self, count: int) -> str | None:
        size, (_, _, poles, suspects), _, _ = self._rounds[count - 1]
        if self.equations.size > size >= self._krylov.limit:
            return f"it reached its limit of {self._krylov.limit:,} vectors"
        poles = np.append(poles, suspects)
        if self.equations.size > self._krylov.limit and size >= _HOPELESS_SIZE and len(poles):
            fast = poles[np.abs(poles) >= np.median(np.abs(poles))]
            undamped = np.median(np.abs(fast.real / fast)) < _UNDAMPED
            if undamped and self._shares[count - 1] > USEFUL and not self.equations.damping_ratio:
                return "the high modes have almost no damping"
        return None

    def _bounded(self, index: int) -> _Bounded:
        size, (cascade, L, _, _), c, residual = self._rounds[index]
        error, proof = self._errors[index], self.proof
        if proof is not None and self._shares[index] > USEFUL and self._is_last(index + 1):
            error = self._estimate(index)
            proof = None if error < USEFUL / 10 * np.linalg.norm(c) else proof
        errors = [error**2 * np.eye(len(c)) / (1 if self._form.transposed else len(c))]
        at_floor = False
        if proof is not None:
            basis = self._krylov.basis(size)
            verified = verify(self.equations, proof, basis, cascade, L, residual / 3)
            c, rounded, residual, allowance = verified
            at_floor = allowance > residual / 3  # about as much again is rounding in the basis
            errors = [
                residual**2 * SLACK * proof.output_energy,
                np.diag(rounded**2) * len(c) * SLACK,
            ]
        return _Bounded(c, errors, proof is not None, at_floor)
