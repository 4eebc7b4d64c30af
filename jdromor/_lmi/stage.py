"""One run of the LMI stage, for one ball."""

import math

import equinox as eqx

from jdromor._lmi import bases
from jdromor._lmi.sdp import Solver, solve_lmi
from jdromor._problems.problem import Certificate
from jdromor._problems.white import WhiteProblem
from jdromor._systems.state_space import StateSpace
from jdromor._types import Figure, Numbers


class LMIResult(eqx.Module):
    """The model of the LMI stage, its guaranteed error `gamma`, and the paper's β* as `beta`."""

    model: StateSpace
    gamma: Figure
    beta: Figure


def lmi_stage(
    problem: WhiteProblem,
    order: int,
    solver: Solver,
    basis: str | Numbers = "balanced",
    iterations: int = 1,
) -> tuple[LMIResult, Certificate]:
    analysis, covariances = problem.analysis, problem.covariances
    subspace = bases.subspace_for(analysis, basis, order, covariances.envelope)
    found = []
    for remaining in reversed(range(iterations)):
        image, cost = solve_lmi(subspace, solver)
        certificate = problem.certify(analysis.model_from(image), "LMI")
        # In exact arithmetic the first term is the larger. The second makes γ true in float64.
        gamma = max(cost + certificate.offset, certificate.bound)
        found.append((LMIResult(certificate.model, gamma, covariances.beta), certificate))
        if not (remaining and math.isfinite(gamma)):
            break
        subspace = bases.following(analysis, image, covariances.envelope)
    return min(found, key=lambda one: float(one[0].gamma))
