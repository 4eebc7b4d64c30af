"""Smaller systems on which the search ranks models as it would on the whole one."""

import jax
import numpy as np

from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import HostArray, round_up, to_device
from jdromor._linalg.doubling import Powers
from jdromor._linalg.normal_form import Triple, normal_form, project
from jdromor._linalg.tabulated import Tabulated, tabulated

# A truncation serves if it drops no more than this share of what the model must drop.
_ACCURACY = 2e-3


def _padded_size(states: int) -> int:
    """Sizes come from a short list, so that compiled programs are reused."""
    return round_up(states, 16 if states <= 64 else 32)


def _padded(system: Triple[np.ndarray], powers: Powers | None = None) -> Tabulated:
    """Tabulate the system with dead states added. The powers are those of Aᵀ."""
    extra = _padded_size(len(system.A)) - len(system.A)
    A, B, C = system
    padded = Triple(
        np.pad(A, (0, extra)), np.pad(B, ((0, extra), (0, 0))), np.pad(C, ((0, 0), (0, extra)))
    )
    # Arrays that JAX has allocated pass to a program on a CPU without being copied.
    return jax.tree.map(np.asarray, to_device(tabulated(padded, powers)))


def whole(full: FullOrderModel) -> Tabulated:
    return full.remember("padded core", lambda: _padded(full.core, full.powers.T))


def projected(full: FullOrderModel, basis: HostArray) -> Tabulated:
    return _padded(normal_form(project(full.core, basis)).triple)


def is_worth_truncating(full: FullOrderModel, order: int) -> bool:
    """Return whether a search on a truncated system repays the second compilation it needs."""
    return len(full.core.A) > max(160 if full.is_compressed else 64, 3 * order)


def truncated_for(
    full: FullOrderModel, order: int, directions: HostArray, energies: list[HostArray]
) -> Tabulated:
    """Return a truncation for models of this order.

    `energies` holds, for each ball, the output that each of the core's `directions` carries.
    """
    size = 2 * order + 4
    for one in energies:
        tails = np.cumsum(one[::-1])[::-1]
        size = max(size, int(np.sum(tails > _ACCURACY * tails[order])))
    size = _padded_size(min(size, max(128, 5 * order)))
    return whole(full) if 1.3 * size >= len(full.core.A) else projected(full, directions[:, :size])
