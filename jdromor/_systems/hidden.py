"""Removes the modes that, to rounding, no input reaches or no output sees.

The staircase algorithm is reliable only among poles that are close together: elsewhere it
amplifies rounding at every step. So the poles are first taken apart, cluster by cluster.
"""

import numpy as np
import scipy.sparse.csgraph

from jdromor._linalg.enclosure import VerificationError
from jdromor._systems.decoupling import Part, decouple
from jdromor._systems.jitter import block, cleaned, others, pivots, right_divide

# Poles are one cluster if they are nearer than this many times the distance that jitter moves them.
_CLUSTER_WIDTH = 100


def without_hidden_modes(system: Part) -> tuple[Part, np.ndarray]:
    """A minimal system, and the poles that were dropped. A minimal one is returned as it is."""
    if not system.order:
        return system, np.zeros(0, complex)
    poles, *jittered_poles = np.linalg.eigvals(system.A).astype(complex)
    moves = np.max([np.abs(one - poles[:, None]).min(axis=1) for one in jittered_poles], axis=0)
    folded = poles.real + 1j * np.abs(poles.imag)
    near = np.abs(folded - folded[:, None]) <= _CLUSTER_WIDTH * moves
    clusters = scipy.sparse.csgraph.connected_components(near, directed=False)[1]
    smaller, dropped = _by_clusters(system, poles, clusters)
    return smaller if len(dropped) else system, dropped


def _by_clusters(system: Part, poles: np.ndarray, clusters: np.ndarray) -> tuple[Part, np.ndarray]:
    labels = np.unique(clusters)
    if len(labels) == 1:
        reached, unreached = _reachable(system)
        seen, unseen = _reachable(_dual(reached))
        return _dual(seen), np.append(unreached, unseen)
    early = clusters < labels[len(labels) // 2]
    try:
        halves = decouple(system, poles, early)
    except VerificationError:  # keeping a mode is always safe
        return system, poles[:0]
    (first, dropped), (second, more) = (
        _by_clusters(half, poles[mask], clusters[mask])
        for half, mask in zip(halves, (early, ~early), strict=True)
    )
    return first.beside(second), np.append(dropped, more)


def _reachable(system: Part) -> tuple[Part, np.ndarray]:
    """The reachable part and the other poles. Each stair is the states that the last one drives."""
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
    unreached = np.linalg.eigvals(A[0][np.ix_(waiting, waiting)])
    return Part(A, B, C).states(others(waiting, system.order)), unreached


def _dual(system: Part) -> Part:
    return Part(system.A.mT, system.C.mT, system.B.mT)
