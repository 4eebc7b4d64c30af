"""Chooses the frequencies on which a model is judged, for the balls that no Gramian describes.

B̂ and D̂ are variables too. The nodes are fitted to the poles of system, filter and model, and then
held. The descent stops for new ones before a pole can hide.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from jdromor._ambiguity import peaks
from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._linalg import circle
from jdromor._linalg.arrays import HostArray, round_up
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


# In half-widths of its peak.
_ACROSS_A_POLE = np.array([-1.7, 0, 1.7])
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
        size = round_up(len(groups[0][0]) // 2 + 2 * capacity + 8, 16)
        plain = cache(lambda: self._on(circle.rule_for(groups, size)))

        # The rows of `extra` are those of B̂ and of D̂ − D.
        if candidate.fit is None:
            extra = plain().least_squares(pair, inputs.typical)
        else:
            extra = np.vstack([axes.T @ candidate.fit.model.B, candidate.fit.direct])
        if inputs.correlated:
            spare = self.fineness.nodes + self.fineness.nodes_per_state * capacity
            poles = np.concatenate([groups[0][0], poles])
            counts = np.floor(2 * spare * self._shares(poles, pair, extra))
            landscape = self._on(circle.rule_for([*groups, (poles, counts)], size + spare))
        else:
            landscape = plain()
        padding = np.zeros((capacity - pair.order, extra.shape[1]))
        return (
            landscape,
            pair,
            np.vstack([extra[: pair.order], padding, extra[pair.order :]]).ravel(),
        )

    def _shares(self, poles: np.ndarray, pair: Pair, extra: HostArray) -> HostArray:
        """Of the spare nodes: most for the poles near which the error is large, and far from flat.

        Nodes at the peaks alone would not do: the descent would move each peak aside.
        """
        upper, which = np.unique(poles.real + 1j * abs(poles.imag), return_inverse=True)
        angles = (np.angle(upper)[:, None] + (1 - abs(upper))[:, None] * _ACROSS_A_POLE).ravel()
        angles = np.minimum(abs(np.angle(circle.on_circle(angles))), np.pi * (1 - 1e-6))
        probes = self._on(Rule(angles, np.zeros(len(angles))))
        gains = peaks.squared_gain(probes.error(probes.basis(*pair), extra)[0][1:])
        gains = gains.reshape(len(upper), -1) / (gains.max() or 1)
        heights = gains.max(axis=1)
        shares = (np.sqrt(np.ptp(gains, axis=1)) * heights**1.5)[which] + 1e-9
        return shares / shares.sum()

    def _on(self, rule: Rule) -> GridLandscape:
        rule = peaks.with_probes(rule, np.zeros(0))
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
