"""A reduction problem as a pytree, and the choice of its objective."""

from typing import NamedTuple

import numpy as np

from jdromor._ambiguity.ambiguity_set import AmbiguitySet
from jdromor._ambiguity.ball import Kind, WassersteinBall, free_feedthrough, input_model
from jdromor._evaluation.mismatch import discrete_equivalent, stable_equivalent
from jdromor._evaluation.prepared import Prepared
from jdromor._linalg import implicit
from jdromor._linalg.arrays import AnyArray, constant, namespace
from jdromor._linalg.normal_form import Triple, steady_gain
from jdromor._linalg.tabulated import Tabulated
from jdromor._solver.gramian import GramianObjective, MeanTerm
from jdromor._solver.nodes import Responses
from jdromor._solver.objective import TINY, Objective
from jdromor._solver.quadrature import QuadratureObjective
from jdromor._solver.steady_state import MAX_SQUARINGS, SteadyState
from jdromor._systems import cayley

# This much noise moves a correlated ball's worst case by about 1e-4.
_LEAST_NOISE = 1e-6


class ReductionProblem(NamedTuple):
    """All that the balls of a batch share. The arrays are NumPy's or JAX's, and may be traced.

    Attributes:
        system: The system's discrete equivalent in output-normal form, or a projection of it.
        shift: The α of the Cayley transform, or None in discrete time.
        gain: The system's steady-state gain, less its D.
        squarings: The powers of the system's A have halved after 2 to this power steps. That counts
            a dead time too, which no pole shows.
        responses: For the quadrature objective; None where the Gramian objective serves.
        differentiable_system: `system` in its given coordinates, if it has derivatives.
        keep_feedthrough, match_dc: As in `reduce`.
    """

    system: Tabulated
    shift: AnyArray | float | None
    gain: AnyArray
    squarings: AnyArray
    responses: Responses | None
    differentiable_system: Triple | None = None
    keep_feedthrough: bool = False
    match_dc: bool = False

    def objective(
        self, ball: AmbiguitySet, *, fine: bool = True, limit: float = np.inf
    ) -> Objective:
        """Return the objective for one ball. `fine` and `limit` are the objectives' attributes."""
        kind, mean, _ = input_model(ball)
        xp = namespace(self.gain)
        typical = constant(ball)._typical(self.shift)
        if self.responses is None:
            term = None
            if mean is not None:
                scaled = cayley.gain_scale(self.shift) * mean  # type: ignore[type-var]
                term = MeanTerm.of(scaled, self.gain @ mean, typical, self.squarings)
            return GramianObjective(
                xp.array(limit),
                self.system,
                self.differentiable_system,
                0 * typical,
                ball,
                typical,
                term,
            )
        assert isinstance(ball, WassersteinBall)
        settling = self.squarings if self.match_dc else None
        if mean is not None and not self.match_dc:
            settling = xp.where(mean.any(), self.squarings + 3, MAX_SQUARINGS)
        free = free_feedthrough(ball, self.shift is not None) * (not self.keep_feedthrough)
        return QuadratureObjective(
            xp.array(limit),
            self.responses,
            ball.covariance + added_noise(ball, self.shift) * typical,
            ball.radius,
            xp.zeros(ball.n_inputs) if mean is None else mean,
            typical,
            SteadyState(self.gain if self.match_dc else None, free, settling),
            correlated=kind is Kind.CORRELATED,
            fine=fine and kind is Kind.CORRELATED,
        )


def added_noise(ball: AmbiguitySet, shift: AnyArray | float | None) -> AnyArray | float:
    """Return the share of the typical covariance that the solver adds to the nominal one.

    Without noise, a correlated ball's worst input is one tone. A step against that tone alone
    raises the other peaks, and the descent stalls. A little noise lets it see them all.
    """
    if input_model(ball).kind is not Kind.CORRELATED:
        return 0.0
    fixed = constant(ball)
    share = fixed.covariance.trace() / (fixed._typical(shift).trace() + TINY)
    return namespace(share).maximum(_LEAST_NOISE - share, 0)


def needs_quadrature(ball: AmbiguitySet, match_dc: bool = False) -> bool:
    """With a matched gain B̂ no longer follows from the pair, so Gramians do not serve there."""
    return match_dc or input_model(ball).kind is not Kind.WHITE


def squarings_to_halve(system: Tabulated) -> AnyArray:
    sizes = system.tables.powers.sizes
    return namespace(sizes).maximum((sizes > 0.5).sum(), 1)


def traced_problem(prepared: Prepared, ball: AmbiguitySet) -> ReductionProblem:
    """Return the problem in JAX arrays, with derivatives by the system if it is traced."""
    constants, shaping = constant(prepared._constants), constant(input_model(ball).filter)
    system, shift, gain = constants.normal, constants.shift, constants.gain
    responses = differentiable = None
    if needs_quadrature(ball):
        discrete = None if shaping is None else (stable_equivalent(shaping, shift)[0], shaping.D)
        responses = Responses.of(system.system, discrete, shift)
    if prepared._traced:
        differentiable = discrete_equivalent(prepared)
        gain = implicit.with_derivatives_of(steady_gain, gain, differentiable)
    gain, squarings = cayley.gain_scale(shift) * gain, squarings_to_halve(system)
    return ReductionProblem(system, shift, gain, squarings, responses, differentiable)
