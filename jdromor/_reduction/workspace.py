"""The system that a search works on: the core itself, or an accurate truncation of it."""

from __future__ import annotations

from functools import cached_property

import jax
import numpy as np

from jdromor._ambiguity.ball import HostBall
from jdromor._evaluation.analysis import Analysis
from jdromor._evaluation.prepared import steady_gain
from jdromor._linalg import doubling
from jdromor._linalg.arrays import HostArray, psd_factor, round_up, to_device
from jdromor._linalg.normal_form import (
    Triple,
    error_from_projection,
    leftover,
    normal_form,
    principal_directions,
    project,
)
from jdromor._reduction.objective import MeanTerm, Plant, Target
from jdromor._reduction.pairs import Pair
from jdromor._systems import cayley

# A truncation stands in for the system if it drops this share of what the model must drop.
_SURROGATE_ACCURACY = 2e-3


def _padded_size(states: int) -> int:
    """Sizes come from a short list, so that compiled programs are reused."""
    return round_up(states, 16 if states <= 64 else 32)


class Workspace:
    """An output-normal system, padded with dead states."""

    def __init__(self, analysis: Analysis, system: Triple) -> None:
        self.analysis = analysis
        extra = _padded_size(len(system.A)) - len(system.A)
        self.system = Triple(
            np.pad(system.A, (0, extra)),
            np.pad(system.B, ((0, extra), (0, 0))),
            np.pad(system.C, ((0, 0), (0, extra))),
        )
        self.plant = to_device(Plant(self.system, doubling.tabulate(self.system.A, self.system.C)))
        self.tables: doubling.Tables = jax.tree.map(np.asarray, self.plant.tables)

    def surrogate(self, balls: list[HostBall], order: int) -> Workspace:
        """A smaller system on which models of this order rank as they do on this one."""
        core = self.analysis.core
        if len(core.A) <= max(64, 3 * order):
            return self
        envelopes = [ball.envelope for ball in balls]
        weight = envelopes[0]
        if len(balls) > 1:
            weight = np.mean([Q / (np.trace(Q) or 1.0) for Q in envelopes], axis=0)
        directions, _ = self.analysis.directions(weight)
        rotated = directions.T @ core.B
        size = 2 * order + 4
        for ball in balls:
            energies = np.sum(rotated @ ball.typical * rotated, axis=1)
            tails = np.cumsum(energies[::-1])[::-1]
            size = max(size, int(np.sum(tails > _SURROGATE_ACCURACY * tails[order])))
        size = _padded_size(min(size, max(128, 5 * order)))
        if 1.3 * size >= len(core.A):
            return self
        return Workspace(self.analysis, normal_form(project(core, directions[:, :size])).triple)

    def cross_gramian(self, A: HostArray, C: HostArray) -> HostArray:
        """Y = AᵀYÂ + CᵀĈ."""
        return doubling.cross_observability(self.tables, A, C)

    def error_matrix(self, model: Triple) -> HostArray:
        Y = self.cross_gramian(model.A, model.C)
        outside = doubling.lyapunov(model.A.T, leftover(self.system, model.A, model.C, Y))
        return error_from_projection(self.system, model.B, Y, outside)

    def best_model(self, pair: Pair) -> Triple:
        return Triple(pair.A, self.cross_gramian(*pair).T @ self.system.B, pair.C)

    def graded(self, pair: Pair, covariance: HostArray) -> Pair:
        """In balanced coordinates, so that rounding in large states spares the small ones."""
        B = self.best_model(pair).B @ psd_factor(covariance)
        return pair.restricted(principal_directions(pair.A, B)[0])

    @cached_property
    def _gain(self) -> HostArray:
        return steady_gain(self.analysis.core)

    def target(self, ball: HostBall, order: int) -> Target:
        typical, term = ball.typical, None
        if ball.mean is not None:
            mean = cayley.gain_scale(self.analysis.shift) * ball.mean
            values, vectors = np.linalg.eigh(typical)
            values = np.maximum(values, 1e-10 * max(values[-1], mean @ mean) or 1.0)
            # Each mode may be as slow as the system's slowest, and one about ten times slower.
            # The time until the powers of A halve counts a dead time too, which no pole shows.
            time_constant = max(2.0 ** np.count_nonzero(self.tables.powers.sizes > 0.5), 2.0)
            horizon = np.float64(time_constant * (order / 2 + 5) if mean.any() else 1e100)
            term = MeanTerm(mean, self._gain @ mean, vectors / values**0.5 @ vectors.T, horizon)
        return Target(ball.covariance, np.float64(ball.radius), typical, term)
