"""A system's matrices as NumPy arrays, for the work that runs on the host."""

from collections.abc import Hashable

import numpy as np

from jdromor._linalg.arrays import HostArray, known_value
from jdromor._linalg.normal_form import Triple
from jdromor._systems.state_space import StateSpace


def known_matrices(system: StateSpace) -> tuple[Triple[np.ndarray], HostArray] | None:
    """Return (A, B, C) and D in NumPy, or None if a transformation hides their values."""
    A, B, C, D = map(known_value, (system.A, system.B, system.C, system.D))
    return None if A is None or B is None or C is None or D is None else (Triple(A, B, C), D)


def host_matrices(system: StateSpace) -> tuple[Triple[np.ndarray], HostArray]:
    """Return (A, B, C) and D in NumPy, for a system whose values are known."""
    known = known_matrices(system)
    assert known is not None
    return known


def fingerprint(system: StateSpace) -> Hashable:
    """Return a key that is equal for systems with the same matrices."""
    triple, D = host_matrices(system)
    return tuple(matrix.tobytes() for matrix in (*triple, D))
