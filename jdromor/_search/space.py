"""What the search knows of a ball: objectives for the solver, and a proxy for making starts."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import jax
import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify.certifier import Certificate, Certifier
from jdromor._evaluation.balancing import to_balanced_scale
from jdromor._evaluation.weighting import ShapedNoise, weighted_directions, white_equivalent
from jdromor._linalg.arrays import HostArray, psd_factor
from jdromor._linalg.normal_form import Triple, leading_states, principal_directions, project
from jdromor._linalg.tabulated import Tabulated, tabulated
from jdromor._search import projection
from jdromor._search.modes import ModeFinder
from jdromor._search.multistart import Candidate
from jdromor._solver.nodes import Responses
from jdromor._solver.objective import Objective
from jdromor._solver.pairs import Pair, observable_part
from jdromor._solver.problem import ReductionProblem, needs_quadrature, squarings_to_halve
from jdromor._systems import cayley
from jdromor._systems.state_space import StateSpace

_SMALL_SYSTEM = 32


class SearchSpace:
    """The models of one ball, as the search sees them.

    Starts are made for a proxy: a system with white inputs that behaves like the given one under
    the ball's inputs. For the paper's kind of ball it is the truncated system itself.

    Attributes:
        certifier: The ball and the system, with the proofs about them.
        covariances: Those of the proxy's inputs.
        finder: Returns the proxy, with the means to add modes to a model of it or remove them.
        directions: Returns the system's balanced directions for the batch, and their sizes.
    """

    def __init__(
        self,
        certifier: Certifier,
        problem: Callable[[bool], ReductionProblem],
        finder: Callable[[], ModeFinder],
        directions: Callable[[], tuple[HostArray, HostArray]],
    ) -> None:
        self.certifier, self._problem, self.directions = certifier, problem, directions
        self._ball = jax.tree.map(np.asarray, certifier.ball)
        self.covariances, self.finder = certifier.covariances, finder
        if needs_quadrature(self._ball, certifier.constraints.match_dc):
            self.covariances = CovarianceSet(np.eye(self._ball.n_inputs), 0.0)
            self.finder = cache(self._finder_for_white_equivalent)

    def _finder_for_white_equivalent(self) -> ModeFinder:
        (A, B, C), tables = self._problem(True).system
        proxy = Triple(A, white_equivalent(A, B, _shaped_noise(self.certifier)), C)
        return ModeFinder(tabulated(proxy, tables.powers))

    def with_radius(self, radius: float) -> "SearchSpace":
        """Return the space for the same ball with another radius."""
        certifier = variant(self.certifier, radius, self.certifier.mean)
        return SearchSpace(certifier, self._problem, self.finder, self.directions)

    def objective(self, *, rough: bool, limit: float = np.inf) -> Objective:
        """Return the objective. A rough one is for a truncated system, and only ranks models."""
        # For a small system, coarse nodes save less than a second compiled program costs.
        fine = not rough or len(self.certifier.full.core.A) <= _SMALL_SYSTEM
        return self._problem(rough).objective(self._ball, fine=fine, limit=limit)

    def pair_of(self, model: StateSpace | Triple, order: int | None = None) -> Pair:
        """Return the dynamics of a stable model, or of a model of the discrete equivalent.

        The most useful modes take the place of unobservable states, and fill it up to `order`.
        """
        if isinstance(model, StateSpace):
            model = self.certifier.full.condition_model(model).system.rounded()
        return self.grown(observable_part(model.A, model.C), order or len(model.A))

    def grown(self, pair: Pair, order: int) -> Pair:
        if pair.order == order:
            return pair
        return self.finder().grown(pair, psd_factor(self.covariances.typical), order)

    def certify(self, candidate: Candidate) -> Certificate:
        """Put a solved model into balanced coordinates and the user's units, and certify it."""
        assert candidate.fit is not None
        certifier, (A, B, _) = self.certifier, candidate.fit.model
        axes, values = principal_directions(A, B @ psd_factor(certifier.white.covariances.typical))
        balanced = to_balanced_scale(project(candidate.fit.model, axes), values)
        model = certifier.full.model_from(balanced, candidate.fit.direct)
        steps = len(candidate.history) - 1
        return certifier.certify(model, candidate.start)._replace(
            history=candidate.history, steps=steps, converged=candidate.converged
        )


def search_spaces(certifiers: Sequence[Certifier], capacity: int) -> list[SearchSpace]:
    """Return the space for each ball of a batch, for models of up to `capacity` states."""
    first = certifiers[0]
    directions = cache(partial(_directions, certifiers))
    truncation = cache(partial(_truncation, certifiers, capacity, directions))

    @cache
    def problem(rough: bool) -> ReductionProblem:
        whole = projection.whole(first.full)
        if rough and truncation() is whole:
            return problem(False)
        return _problem(first, truncation() if rough else whole)

    finder = cache(lambda: ModeFinder(truncation()))
    return [SearchSpace(one, problem, finder, directions) for one in certifiers]


def variant(certifier: Certifier, radius: float, mean: HostArray | None) -> Certifier:
    """Return the certifier for the same system and ball, with another radius and mean."""
    ball = CovarianceSet(certifier.covariances.nominal, radius), mean
    return type(certifier)(certifier.full, *ball, certifier.constraints, certifier.shaping)


def _shaped_noise(certifier: Certifier) -> ShapedNoise:
    return ShapedNoise.of(certifier.shaping.discrete, certifier.typical)


def _problem(certifier: Certifier, system: Tabulated) -> ReductionProblem:
    full, ball, constraints = certifier.full, certifier.ball, certifier.constraints
    responses, gain = None, np.zeros_like(full.D)
    if needs_quadrature(ball, constraints.match_dc):
        enclosed = certifier.shaping.enclosed
        shaping = None if enclosed is None else (enclosed.discrete.rounded(), enclosed.D.high)
        live = leading_states(system.system, len(full.core.A))
        responses = Responses.of(live, shaping, full.shift)
    if constraints.match_dc or certifier.mean is not None:
        gain = (full.given_gain if constraints.match_dc else full.gain) - full.D
    squarings = squarings_to_halve(projection.whole(full))
    return ReductionProblem(system, full.shift, gain, squarings, responses, None, *constraints)


def _directions(certifiers: Sequence[Certifier]) -> tuple[HostArray, HostArray]:
    first, full = certifiers[0], certifiers[0].full
    if needs_quadrature(first.ball, first.constraints.match_dc):
        B = cayley.controllability_input(full.core, full.shift)
        return weighted_directions(full.core.A, B, _shaped_noise(first))
    envelopes = [one.covariances.envelope for one in certifiers]
    if len(envelopes) == 1:  # the LMI stage needs these too
        return full.directions(envelopes[0])
    return full.directions(np.mean([one / (np.trace(one) or 1) for one in envelopes], axis=0))


def _truncation(
    certifiers: Sequence[Certifier],
    order: int,
    directions: Callable[[], tuple[HostArray, HostArray]],
) -> Tabulated:
    """Return the system of the rough objectives: a truncation that serves every ball."""
    first, full = certifiers[0], certifiers[0].full
    if not projection.is_worth_truncating(full, order):
        return projection.whole(full)
    axes, sizes = directions()
    if needs_quadrature(first.ball, first.constraints.match_dc):
        return projection.truncated_for(full, order, axes, [sizes**2])
    B = axes.T @ full.core.B
    energies = [np.sum(B @ one.typical * B, axis=1) for one in certifiers]
    return projection.truncated_for(full, order, axes, energies)
