"""Chooses the frequencies on which a model is judged, for the balls that no Gramian describes.

B̂ and D̂ are variables too. The nodes are fitted to the poles of system, filter and model, and then
held. The descent stops for new ones before a pole can hide.
"""

from typing import NamedTuple

import numpy as np

from jdromor._ambiguity import peaks
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._linalg import circle
from jdromor._linalg.arrays import AnyArray, HostArray, round_up
from jdromor._linalg.circle import Rational, Rule
from jdromor._linalg.eigenvalues import eigenvalues
from jdromor._linalg.normal_form import principal_directions
from jdromor._linalg.tabulated import Tabulated
from jdromor._refinement.grid_landscape import GridLandscape
from jdromor._refinement.objective import Candidate, Landscape, Objective
from jdromor._refinement.pairs import Pair
from jdromor._refinement.steady_state import SteadyState
from jdromor._systems import cayley


class _Fineness(NamedTuple):
    """For a correlated ball, whose worst case depends on the peaks of the error."""

    nodes: int  # beyond those that integrate the error exactly
    nodes_per_state: int
    resolution: float


_ROUGH, _FINE = _Fineness(32, 4, 1e-4), _Fineness(96, 12, 1e-5)


class Inputs(NamedTuple):
    """A ball, as this objective needs it."""

    covariances: CovarianceSet
    typical: HostArray
    mean: HostArray
    shaping: Rational | None
    correlated: bool


class GridObjective(Objective):
    steps_per_landscape = 40

    def __init__(
        self,
        system: Rational,
        shift: float | None,
        inputs: Inputs,
        proxy: Tabulated,
        steady: SteadyState,
        rough: bool,
    ) -> None:
        """`system` is without its D."""
        self.fineness = _ROUGH if rough else _FINE
        self.resolution = self.fineness.resolution if inputs.correlated else 0.0
        self.system, self.shift, self.inputs = system, shift, inputs
        self.proxy, self.steady = proxy, steady
        self.covariances = CovarianceSet(np.eye(len(inputs.mean)), 0.0)

    def landscape(self, candidate: Candidate, capacity: int) -> tuple[Landscape, Pair, HostArray]:
        pair, inputs = candidate.pair, self.inputs
        axes = principal_directions(pair.A, self.proxy.best_model(*pair).B)[0]
        pair = pair.restricted(axes)
        poles = eigenvalues(pair.A)
        fixed = [self.system.poles, *([] if inputs.shaping is None else [inputs.shaping.poles])]
        groups = [(np.concatenate(fixed), 1), (poles, 3), (poles * abs(poles) ** 2, 1)]
        scan = circle.rule_for(groups, round_up(len(groups[0][0]) // 2 + 2 * capacity + 8, 16))
        landscape = self._on(peaks.with_probes(scan, np.zeros(0)))

        # The rows of `extra` are those of B̂ and of D̂ − D.
        extra = (
            landscape.least_squares(pair, inputs.typical)
            if candidate.fit is None
            else (np.vstack([axes.T @ candidate.fit.model.B, candidate.fit.direct]))
        )
        if inputs.correlated:
            error, _ = landscape.error(landscape.basis(pair.A, pair.C), extra)
            landscape = self._on(self._where_it_peaks(error[1:], scan, groups, capacity))
        padding = np.zeros((capacity - pair.order, extra.shape[1]))
        return (
            landscape,
            pair,
            np.vstack([extra[: pair.order], padding, extra[pair.order :]]).ravel(),
        )

    def _where_it_peaks(
        self, error: AnyArray, scan: Rule, groups: list[tuple[np.ndarray, int]], capacity: int
    ) -> Rule:
        """More nodes for each pole near which the error is large.

        Nodes at the peaks alone would not do: the descent would move each peak aside.
        """
        poles = np.concatenate([poles for poles, _ in groups[:2]])
        upper, gains = poles.real + 1j * abs(poles.imag), peaks.squared_gain(error)
        points = circle.on_circle(np.asarray(scan.angles))[:, None]
        nearness = (
            sum(abs(points - one) ** -2 for one in (upper, upper.conj())) * scan.weights[:, None]
        )
        shares = np.sqrt((gains / (gains.max() or 1)) ** 4 @ nearness / nearness.sum(axis=0)) + 1e-9
        spare = self.fineness.nodes + self.fineness.nodes_per_state * capacity
        counts = np.floor(2 * spare * shares / shares.sum())
        rule = circle.rule_for([*groups, (poles, counts)], len(scan.angles) + spare)
        return peaks.with_probes(rule, np.zeros(0))

    def _on(self, rule: Rule) -> GridLandscape:
        angles, inputs = np.asarray(rule.angles), self.inputs
        points, identity = circle.on_circle(angles), np.eye(len(inputs.mean), dtype=complex)
        return GridLandscape(
            points=points,
            factors=cayley.response_factor(points, self.shift),
            shares=rule.weights,
            weights=cayley.over_frequency(rule, self.shift).weights,
            system=self.system.at(angles),
            shaping=np.tile(identity, (len(angles), 1, 1))
            if inputs.shaping is None
            else inputs.shaping.at(angles),
            nominal=inputs.covariances.nominal,
            radius=np.array(inputs.covariances.radius),
            mean=inputs.mean,
            steady=self.steady,
            correlated=inputs.correlated,
        )
