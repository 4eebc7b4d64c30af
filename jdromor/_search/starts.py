"""First guesses from which to refine."""

import itertools
from collections.abc import Iterator

import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._linalg import doubling
from jdromor._linalg.arrays import HostArray, psd_factor
from jdromor._linalg.normal_form import Triple, principal_directions, project
from jdromor._linalg.tabulated import Tabulated
from jdromor._search.space import SearchSpace
from jdromor._solver.pairs import Pair, observable_part

_REWEIGHTINGS = 3
# The fixed-point iteration ends after so many steps, or once its subspace turns by less than this.
_FIXED_POINT_STEPS, _FIXED_POINT_TOLERANCE = 10, 1e-3
# Models whose error matrices are this close are one.
_SAME_MODEL = 1e-6
# The standard deviation of the logarithm of each state's weight, in a random start.
_RANDOM_SPREAD = 1.5
# An oblique projection that is conditioned worse than this would lose half of its digits.
_CONDITION_LIMIT = 1e8
# A pole closer than this to the unit circle may be stable only by rounding.
_STABILITY_MARGIN = 1e-12


class Starts:
    """The search's own starts, by name. A new one belongs here. At effort 0 there are none."""

    def __init__(self, space: SearchSpace, order: int, effort: int) -> None:
        self.space, self.order, self.effort = space, order, effort
        self._reached: list[HostArray] = []
        if effort:
            self.proxy = space.finder().proxy
            self.truncation, self.covariance = reweighted_truncation(
                self.proxy, space.covariances, order
            )
            self.weight = psd_factor(self.covariance)

    def informed(self) -> dict[str, Pair]:
        """Return the starts that are made from the system and the ball."""
        if not self.effort:
            return {}
        empty = Pair(np.zeros((0, 0)), self.truncation.C[:, :0])
        return {
            "truncation at the mean worst covariance": self.space.pair_of(
                self.truncation, self.order
            ),
            "greedy modes": self.space.finder().grown(empty, self.weight, self.order),
        }

    def improved(self, pairs: dict[str, Pair]) -> dict[str, Pair]:
        """Return where the fixed-point iteration goes from each, unless it went there before."""
        found = {}
        for name, pair in (pairs if self.effort else {}).items():
            pair = fixed_point(self.proxy, pair, self.covariance)
            M = self.weight.T @ self.proxy.error_matrix(self.proxy.best_model(*pair)) @ self.weight
            if not any(np.abs(M - one).max() < _SAME_MODEL * M.max() for one in self._reached):
                self._reached.append(M)
                found[f"{name} + fixed point"] = pair
        return found

    def random(self) -> dict[str, Pair]:
        """Return seeded random starts."""
        if not self.effort:
            return {}
        A, B, C = system = self.proxy.system
        models, random = {}, np.random.default_rng(0)
        for index in range(4 * (self.effort - 1)):
            # Reweighting the states at random promotes modes that truncation would drop.
            factors = np.exp(_RANDOM_SPREAD * random.standard_normal((len(A), 1)))
            reweighted = Triple(A, B * factors, C)
            models[f"random start {index + 1}"] = truncated(reweighted, self.weight, self.order)
        projections = random_projections(system, self.weight, self.order, random)
        for index, model in enumerate(itertools.islice(projections, 2 * self.effort)):
            models[f"random projection {index + 1}"] = model
        return {name: self.space.pair_of(model, self.order) for name, model in models.items()}


def truncated(system: Triple, weight: HostArray, order: int) -> Triple:
    """Return an output-normal system's balanced truncation, given a factor of the covariance."""
    return project(system, principal_directions(system.A, system.B @ weight)[0][:, :order])


def reweighted_truncation(
    proxy: Tabulated, ball: CovarianceSet, order: int
) -> tuple[Triple, HostArray]:
    """Return the truncation at the running mean of the worst covariances met, and that mean."""
    mean = ball.typical
    for count in range(1, _REWEIGHTINGS + 1):
        M = proxy.error_matrix(truncated(proxy.system, psd_factor(mean), order))
        worst = ball.worst(M).covariance
        mean = mean + (worst - mean) / (count + 1)
    return truncated(proxy.system, psd_factor(mean), order), mean


def random_projections(
    system: Triple, weight: HostArray, order: int, random: np.random.Generator
) -> Iterator[Triple]:
    """Yield projections on the span of states drawn from the system's own steady state.

    Every other start inherits the symmetry of identical channels, which no descent can break.
    """
    spread = doubling.gramian_factor(system.A.T, (system.B @ weight).T).T
    while True:
        states = spread @ random.standard_normal((len(spread), order))
        yield project(system, np.linalg.qr(states)[0])


def fixed_point(proxy: Tabulated, pair: Pair, covariance: HostArray) -> Pair:
    """Run the two-sided iteration for the H2 optimality conditions, at a fixed covariance.

    A step that would be unstable is replaced by the orthogonal projection on the same subspace,
    which never is.
    """
    A, B, C = proxy.system
    model, spanned = proxy.best_model(*pair), None
    for _ in range(_FIXED_POINT_STEPS):
        X = doubling.cross_controllability(proxy.tables, model.A, model.B @ covariance)
        V, W = np.linalg.qr(X)[0], np.linalg.qr(proxy.cross_gramian(model.A, model.C))[0]
        if (
            spanned is not None
            and np.linalg.norm(V - spanned @ (spanned.T @ V)) < _FIXED_POINT_TOLERANCE
        ):
            break
        model, spanned = project(proxy.system, V), V
        if np.linalg.cond(W.T @ V) < _CONDITION_LIMIT:
            left = np.linalg.solve(W.T @ V, W.T)
            if np.abs(np.linalg.eigvals(dynamics := left @ A @ V)).max() < 1 - _STABILITY_MARGIN:
                model = Triple(dynamics, left @ B, C @ V)
    found = observable_part(model.A, model.C)
    return found if found.order == pair.order else pair
