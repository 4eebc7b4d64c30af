"""One run of the LMI stage, for one ball."""

import math

import equinox as eqx

from jdromor._certify.certifier import Certificate, Certifier
from jdromor._lmi import bases
from jdromor._lmi.sdp import ConicSolver, solve_lmi
from jdromor._systems.state_space import StateSpace
from jdromor._types import Figure, Numbers


class LMIResult(eqx.Module):
    """The model of the LMI stage, its guaranteed error `gamma`, and the paper's β* as `beta`."""

    model: StateSpace
    gamma: Figure
    beta: Figure


def lmi_model(certifier: Certifier, order: int, solver: ConicSolver) -> tuple[StateSpace, float]:
    """Solve the LMI once, in the balanced basis, and return its model and its cost."""
    subspace = bases.subspace_for(certifier.full, "balanced", order, certifier.covariances.envelope)
    discrete, cost = solve_lmi(subspace, solver)
    return certifier.full.model_from(discrete), cost


def judge(certifier: Certifier, model: StateSpace, cost: float) -> tuple[LMIResult, Certificate]:
    """Certify the LMI's model, and turn the LMI's cost into the guarantee γ."""
    certificate = certifier.certify(model, "LMI")
    # In exact arithmetic the first term is the larger. The second makes γ true in float64.
    gamma = max(cost + certificate.offset, certificate.bound)
    return LMIResult(model, gamma, certifier.covariances.beta), certificate


def lmi_stage(
    certifier: Certifier, order: int, solver: ConicSolver, basis: str | Numbers, iterations: int
) -> LMIResult:
    """Run the paper's iteration from this basis, and return the result with the least γ."""
    full, envelope = certifier.full, certifier.covariances.envelope
    subspace = bases.subspace_for(full, basis, order, envelope)
    found = []
    for remaining in reversed(range(iterations)):
        discrete, cost = solve_lmi(subspace, solver)
        found.append(judge(certifier, full.model_from(discrete), cost)[0])
        if not (remaining and math.isfinite(found[-1].gamma)):
            break
        subspace = bases.next_subspace(full, discrete, envelope)
    return min(found, key=lambda one: float(one.gamma))
