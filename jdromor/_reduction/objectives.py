"""The function that the descent minimises for each ball."""

from collections.abc import Sequence

import jax
import numpy as np

from jdromor._certify.certifier import Certifier
from jdromor._certify.coloured import ColouredCertifier
from jdromor._certify.shaping import Shaping, tabulate_response
from jdromor._evaluation.weighting import white_equivalent
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.normal_form import Triple
from jdromor._refinement.gramian_objective import GramianObjective
from jdromor._refinement.grid_objective import GridObjective, Inputs
from jdromor._refinement.objective import Objective
from jdromor._refinement.steady_state import SteadyState
from jdromor._refinement.surrogate import surrogate, whole
from jdromor._systems import cayley


def objectives_for(certifiers: Sequence[Certifier], order: int, *, rough: bool) -> list[Objective]:
    first = certifiers[0]
    if isinstance(first, ColouredCertifier):
        return _coloured(certifiers, order, rough=rough)  # type: ignore[arg-type]
    if not first.constraints.match_dc:
        return _white(certifiers, order, rough=rough)
    fixed, full = first.constraints._replace(keep_feedthrough=True), first.full
    unshaped = [
        ColouredCertifier(full, one.covariances, one.mean, fixed, Shaping(full, None))
        for one in certifiers
    ]
    return _coloured(unshaped, order, rough=rough)


def _white(certifiers: Sequence[Certifier], order: int, *, rough: bool) -> list[Objective]:
    full, sets = certifiers[0].full, [one.covariances for one in certifiers]

    def energies() -> tuple[HostArray, list[HostArray]]:
        weight = sets[0].envelope
        if len(sets) > 1:
            weight = np.mean([one.envelope / (np.trace(one.envelope) or 1) for one in sets], 0)
        directions, _ = full.directions(weight)
        rotated = directions.T @ full.core.B
        return directions, [np.sum(rotated @ one.typical * rotated, axis=1) for one in sets]

    system = surrogate(full, order, energies) if rough else whole(full)
    return [GramianObjective(full, system, one.covariances, one.mean) for one in certifiers]


def _coloured(
    certifiers: Sequence[ColouredCertifier], order: int, *, rough: bool
) -> list[Objective]:
    first, full = certifiers[0], certifiers[0].full
    system = whole(full)
    # The time until the powers of A halve counts a dead time too, which no pole shows.
    squarings = max(int(np.count_nonzero(np.asarray(system.tables.powers.sizes) > 0.5)), 1)
    if rough:
        directions, values = first._directions(first.typical)
        system = surrogate(full, order, lambda: (directions, [values**2]))
    host = jax.tree.map(np.asarray, system)
    zero = np.zeros_like(full.D)
    response = full.recall(
        ("response", host.system.A.tobytes()),
        lambda: tabulate_response(host.system, zero, full.shift),
    )
    objectives: list[Objective] = []
    for one in certifiers:
        A, B, C = host.system
        proxy = host._replace(system=Triple(A, white_equivalent(A, B, one.colour(one.typical)), C))
        mean = np.zeros(B.shape[1]) if one.mean is None else one.mean
        inputs = Inputs(one.covariances, one.typical, mean, one.shaping.response, one.correlated)
        matched = one.constraints.match_dc
        settling = squarings + (0 if matched else 3 if mean.any() else 50)
        steady = SteadyState(
            full.given_gain - full.D if matched else None,
            np.array(cayley.gain_scale(full.shift)),
            one.free_feedthrough,
            np.array(settling) if matched or one.mean is not None else None,
        )
        objectives.append(GridObjective(response, full.shift, inputs, proxy, steady, rough))
    return objectives
