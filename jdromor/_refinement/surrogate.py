"""The system that a descent works on: the whole core, or an accurate truncation of it."""

from collections.abc import Callable

import numpy as np

from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import HostArray, round_up, to_device
from jdromor._linalg.doubling import Powers
from jdromor._linalg.normal_form import Triple, normal_form, project
from jdromor._linalg.tabulated import Tabulated, tabulated

# A truncation stands in for the system if it drops this share of what the model must drop.
_SURROGATE_ACCURACY = 2e-3


def _padded_size(states: int) -> int:
    """Sizes come from a short list, so that compiled programs are reused."""
    return round_up(states, 16 if states <= 64 else 32)


def _padded(system: Triple[np.ndarray], powers: Powers | None = None) -> Tabulated:
    """With dead states added. The powers are those of Aᵀ."""
    extra = _padded_size(len(system.A)) - len(system.A)
    A, B, C = system
    padded = Triple(
        np.pad(A, (0, extra)), np.pad(B, ((0, extra), (0, 0))), np.pad(C, ((0, 0), (0, extra)))
    )
    return to_device(tabulated(padded, powers))


def whole(full: FullOrderModel) -> Tabulated:
    return full.recall("padded core", lambda: _padded(full.core, full.powers.T))


def surrogate(
    full: FullOrderModel, order: int, energies: Callable[[], tuple[HostArray, list[HostArray]]]
) -> Tabulated:
    """A smaller system on which models of this order rank as they do on the whole.

    `energies` gives directions in the core, and for each ball the output that each one carries.
    """
    core = full.core
    # A second size is a second compilation, which a stand-in is seldom used often enough to repay.
    if len(core.A) <= max(64 if full.remainder is None else 160, 3 * order):
        return whole(full)
    directions, carried = energies()
    size = 2 * order + 4
    for one in carried:
        tails = np.cumsum(one[::-1])[::-1]
        size = max(size, int(np.sum(tails > _SURROGATE_ACCURACY * tails[order])))
    size = _padded_size(min(size, max(128, 5 * order)))
    if 1.3 * size >= len(core.A):
        return whole(full)
    return projected(full, directions[:, :size])


def projected(full: FullOrderModel, basis: HostArray) -> Tabulated:
    return _padded(normal_form(project(full.core, basis)).triple)
