"""Removes the modes that, to rounding, no input reaches or no output sees.

The staircase algorithm is reliable only among poles that are close together: elsewhere it
amplifies rounding at every step. So the poles are first taken apart, cluster by cluster.
"""

import numpy as np

from jdromor._linalg.conditioning import coupled_groups
from jdromor._linalg.enclosure import VerificationError
from jdromor._systems.decoupling import Part, decouple
from jdromor._systems.jitter import block, cleaned, others, pivots, right_divide
from jdromor._systems.origin import ExactSystem

# Poles are one cluster if they are nearer than this many times the distance that jitter moves them.
_CLUSTER_WIDTH = 100
# What is left of a repeated pole may move by this share of its size, beyond that width.
_SCATTER = 1e-3


def without_hidden_modes(system: Part) -> tuple[Part, np.ndarray]:
    """Return a minimal system and the poles that were dropped. A minimal one is not changed."""
    if not system.order:
        return system, np.zeros(0, complex)
    poles, *jittered_poles = np.linalg.eigvals(system.A).astype(complex)
    moves = np.max([np.abs(one - poles[:, None]).min(axis=1) for one in jittered_poles], axis=0)
    folded = poles.real + 1j * np.abs(poles.imag)
    near = np.abs(folded - folded[:, None]) <= _CLUSTER_WIDTH * moves
    clusters = coupled_groups(near)
    smaller = _by_clusters(system, poles, clusters)
    dropped, reach = np.ones(len(poles), bool), _CLUSTER_WIDTH * moves + _SCATTER * np.abs(poles)
    for pole in np.linalg.eigvals(smaller.A[0]):
        same = np.where(dropped, np.abs(poles - pole), np.inf).argmin()
        if abs(poles[same] - pole) > reach[same]:  # the staircase has pivoted on noise
            return system, poles[:0]
        dropped[same] = False
    return smaller if dropped.any() else system, poles[dropped]


def _by_clusters(system: Part, poles: np.ndarray, clusters: np.ndarray) -> Part:
    labels = np.unique(clusters)
    if len(labels) == 1:
        return _dual(_reachable(_dual(_reachable(system))))
    early = clusters < labels[len(labels) // 2]
    try:
        halves = decouple(ExactSystem.of(*system.matrices()), poles, early).jittered(system)
    except VerificationError:  # keeping a mode is always safe
        return system
    first, second = (
        _by_clusters(half, poles[mask], clusters[mask])
        for half, mask in zip(halves, (early, ~early), strict=True)
    )
    return first.beside(second)


def _reachable(system: Part) -> Part:
    """Return the reachable part. Each stair holds the states that the one before it drives."""
    A, B, C = (stack.copy() for stack in system)
    waiting, drive = np.arange(system.order), B
    while len(waiting):
        drive = cleaned(drive)
        rows, columns = pivots(drive)
        if not len(rows):
            break
        rest = others(rows, len(waiting))
        mix = right_divide(block(drive, rest, columns), block(drive, rows, columns))
        stair, waiting = waiting[rows], waiting[rest]
        for driven in (A, B):
            driven[:, waiting] -= mix @ driven[:, stair]
        for driving in (A, C):
            driving[:, :, stair] += driving[:, :, waiting] @ mix
        drive = block(A, waiting, stair)
    return Part(A, B, C).states(others(waiting, system.order))


def _dual(system: Part) -> Part:
    return Part(system.A.mT, system.C.mT, system.B.mT)
