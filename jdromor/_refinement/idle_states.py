"""States that explain nothing of the system. Their gradient is zero, but that is no minimum."""

import numpy as np

from jdromor._linalg.arrays import HostArray, psd_factor
from jdromor._linalg.normal_form import principal_directions
from jdromor._refinement.objective import Candidate
from jdromor._refinement.pairs import Pair

# Fast and slow, and at both ends of the band.
TRIAL_POLES = (0.6, -0.6, 0.95, -0.95, 0.998)
_NEGLIGIBLE_SHARE = 1e-8


def useful_directions(candidate: Candidate, covariance: HostArray) -> HostArray:
    """The states of a refined model whose output matters, beside its error."""
    assert candidate.fit is not None
    B = np.asarray(candidate.fit.model.B) @ psd_factor(covariance)
    directions, values = principal_directions(candidate.pair.A, B)
    return directions[:, values**2 >= _NEGLIGIBLE_SHARE * candidate.fit.error]


def refilled(pair: Pair, pole: float, order: int) -> Pair:
    """The pair, followed by new states at that pole, in no special output direction."""
    grown, random = pair, np.random.default_rng(0)
    while grown.order < order:
        shape = random.standard_normal((len(pair.C), 1))
        shape *= np.sqrt(1 - pole**2) / np.linalg.norm(shape)
        grown = grown.followed_by(Pair(np.array([[pole]]), shape))
    return grown
