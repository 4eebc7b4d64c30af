"""Drives the ADI iteration until the remainder meets a target, or can fall no further."""

import math
import time
from collections.abc import Callable

import numpy as np

from jdromor._compression import diagnosis
from jdromor._compression.adi import Iteration
from jdromor._compression.cascade import Section
from jdromor._compression.pencil import Pencil
from jdromor._compression.proof import Proof
from jdromor._compression.shifts import Ladder, Projection, Shift, Strategy
from jdromor._errors import InputError
from jdromor._linalg.arrays import HostArray
from jdromor._types import Progress

MAX_DEPTH = 2400  # steps, with a complex pair counted as two
MAX_STATES = 6000  # of the cascade
# The run is given up if this many factorisations in a row do not halve the residual.
_PATIENCE = 250
_BLOW_UP = 1e12
_SECONDS_BETWEEN_REPORTS = 1.0

Steering = Callable[[HostArray], HostArray]
"""From the system's error matrix M to a weight Z. A remainder R has the size √tr(Z R)."""


class Run:
    def __init__(self, pencil: Pencil, proof: Proof | None, progress: Progress | None) -> None:
        self.iteration = Iteration(pencil, proof)
        self._proof, self._progress = proof, progress
        self._strategy: Strategy
        if proof is not None and proof.real_speeds is not None:
            self._strategy = Ladder(*proof.real_speeds, self.iteration.width)
        else:
            slowest = diagnosis.slowest_speed(pencil) if proof is None else proof.loss.rate
            fastest = max(_fastest_speed(pencil), slowest)
            self._strategy = Projection(self.iteration, slowest, fastest)
        self._queue: list[Shift] = []
        self._residuals: list[float] = []
        self._suspicions = self._reported_depth = 0
        self._began = self._reported = time.perf_counter()

    def remainder(self, steering: Steering) -> float:
        if not self.iteration.depth:
            return math.inf
        weight = steering(self.iteration.captured)
        return sum(math.sqrt(max(np.sum(weight * one), 0)) for one in self.iteration.left_out())

    @property
    def at_rounding(self) -> bool:
        return self.iteration.depth > 0 and self.iteration.residual <= self.iteration.drift / 8

    def obstacle(self) -> str | None:
        """Why the run must stop short, if it must."""
        run, past = self.iteration, self._residuals
        if run.depth >= MAX_DEPTH:
            return f"it reached its limit of {MAX_DEPTH:,} steps"
        if run.depth * run.width >= MAX_STATES:
            return (
                f"it reached its limit of {MAX_STATES:,} states, with {run.width} added by each "
                "step (one for each input or output, whichever are fewer)"
            )
        if len(past) > _PATIENCE and min(past[-_PATIENCE:]) > min(past[:-_PATIENCE]) / 2:
            return f"its last {_PATIENCE} shifts gained almost nothing"
        return None

    def converge(self, steering: Steering, target: float) -> None:
        while (remainder := self.remainder(steering)) > target:
            if self.at_rounding or self.obstacle():
                break
            if not self._queue:
                self._queue = self._strategy.propose(self._reduction(remainder, target))
                self._follow_suspicion()
            self._apply(self._queue.pop(0))
            if time.perf_counter() - self._reported > _SECONDS_BETWEEN_REPORTS:
                self.report(self.remainder(steering), target)
        if self.iteration.depth > self._reported_depth:
            self.report(remainder, target)

    def report(self, remainder: float, target: float) -> None:
        self._reported, self._reported_depth = time.perf_counter(), self.iteration.depth
        if self._progress is not None:
            self._progress(
                f"compressing: step {self.iteration.depth}, remainder {remainder:.1e} "
                f"(target {target:.1e}), {self._reported - self._began:.1f} s"
            )

    def _reduction(self, remainder: float, target: float) -> float:
        """The factor by which the residual should fall. At first, allow for a loose bound."""
        run = self.iteration
        wanted = target / (remainder if math.isfinite(remainder) else 3)
        return min(max(wanted, run.drift / 10 / (run.residual or 1.0), 1e-12), 0.5)

    def _apply(self, shift: Shift) -> None:
        run, section = self.iteration, Section.near(shift.value)
        solve = run.pencil.solver(section.shift, transposed=not run.transposed)
        room = min(MAX_DEPTH, math.ceil(MAX_STATES / run.width)) - run.depth
        if solve is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                V = run.advance(section, solve, shift.least, min(shift.most, room))
        if solve is None or not run.residual + run.drift <= _BLOW_UP * run.first_residual:
            del solve
            diagnosis.require_stable_near(run.pencil, section.shift)
            raise InputError(
                "the compression diverges, so the system is unstable or very badly conditioned. "
                "Check its time domain (dt) and the sign of A, and split off any unstable poles."
            )
        self._strategy.observe(V)
        self._residuals.append(run.residual)

    def _follow_suspicion(self) -> None:
        """A Ritz value beyond the axis is often harmless, so they are checked ever more rarely."""
        if self._proof is None and self._strategy.suspect is not None:
            self._suspicions += 1
            if self._suspicions <= 4 or self._suspicions.bit_count() == 1:
                diagnosis.require_stable_near(self.iteration.pencil, self._strategy.suspect)


def _fastest_speed(pencil: Pencil) -> float:
    """About the size of the largest pole, were E diagonal."""

    def ratio(top: HostArray, bottom: HostArray) -> float:
        return float(np.max(abs(top).sum(axis=1) / abs(bottom).sum(axis=1)))

    if (model := pencil.companion) is None:
        return 2 * ratio(pencil.A, pencil.E)
    return ratio(model.D, model.M) + math.sqrt(ratio(model.K, model.M) * np.abs(model.speed).max())
