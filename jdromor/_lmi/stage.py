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


def lmi_model(problem: WhiteProblem, order: int, solver: Solver) -> tuple[StateSpace, float]:
    """One iteration in the balanced basis: the model, and the LMI's own cost."""
    subspace = bases.subspace_for(problem.analysis, "balanced", order, problem.covariances.envelope)
    image, cost = solve_lmi(subspace, solver)
    return problem.analysis.model_from(image), cost


def judge(problem: WhiteProblem, model: StateSpace, cost: float) -> tuple[LMIResult, Certificate]:
    certificate = problem.certify(model, "LMI")
    # In exact arithmetic the first term is the larger. The second makes γ true in float64.
    gamma = max(cost + certificate.offset, certificate.bound)
    return LMIResult(model, gamma, problem.covariances.beta), certificate


def lmi_stage(
    problem: WhiteProblem, order: int, solver: Solver, basis: str | Numbers, iterations: int
) -> LMIResult:
    analysis, envelope = problem.analysis, problem.covariances.envelope
    subspace = bases.subspace_for(analysis, basis, order, envelope)
    found = []
    for remaining in reversed(range(iterations)):
        image, cost = solve_lmi(subspace, solver)
        found.append(judge(problem, analysis.model_from(image), cost)[0])
        if not (remaining and math.isfinite(found[-1].gamma)):
            break
        subspace = bases.following(analysis, image, envelope)
    return min(found, key=lambda one: float(one.gamma))
