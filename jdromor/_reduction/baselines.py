"""The models that the search starts from, and that a result must not be worse than."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jdromor._certify.certifier import Certificate, Certifier
from jdromor._evaluation.balancing import truncate
from jdromor._lmi.sdp import ConicSolver
from jdromor._lmi.stage import LMIResult, judge, lmi_model
from jdromor._systems.state_space import StateSpace
from jdromor._threads import Workers

TRUNCATIONS = "nominal truncation", "plain truncation"


class Baselines(NamedTuple):
    """The functions wait for work that runs beside the search.

    Attributes:
        models: The starts that are ready, by name.
        awaited: Returns further starts.
        certificates: Returns those of the models that a result is compared with.
        lmi: Returns the LMI stage's result, if its γ is a bound for this ball.
    """

    models: dict[str, StateSpace]
    awaited: Callable[[], dict[str, StateSpace]] = dict
    certificates: Callable[[], list[Certificate]] = list
    lmi: Callable[[], LMIResult | None] = lambda: None


def truncations(certifier: Certifier, order: int) -> Baselines:
    """Return the weighted and the plain balanced truncation, as starts alone."""
    plain = truncate(certifier.full, order, np.eye(certifier.full.system.n_inputs))
    return Baselines(dict(zip(TRUNCATIONS, (certifier.truncation(order), plain), strict=True)))


def baselines(
    certifier: Certifier, order: int, solver: ConicSolver | None, workers: Workers
) -> Baselines:
    """Return the truncations, and the LMI's model if there is a solver. Their proofs are begun."""
    solved = solver and workers.start(lmi_model, certifier.white, order, solver)
    models = truncations(certifier, order).models
    proofs = workers.start(lambda: [certifier.certify(one, name) for name, one in models.items()])
    if solved is None:
        return Baselines(models, dict, proofs)
    known = Baselines(models, lambda: {"LMI": solved()[0]}, proofs)
    if certifier.white is not certifier:  # γ is then no bound for the ball that was asked for
        return known
    judged = workers.start(lambda: judge(certifier, *solved()))
    return known._replace(certificates=lambda: [judged()[1], *proofs()], lmi=lambda: judged()[0])
