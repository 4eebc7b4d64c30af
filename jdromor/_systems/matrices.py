"""A system's matrices as NumPy arrays, for the work that runs on the host."""

from collections.abc import Hashable

import numpy as np

from jdromor._linalg.arrays import HostArray, known_value
from jdromor._linalg.normal_form import Triple
from jdromor._systems.origin import ExactSystem
from jdromor._systems.stability import Poles, poles_of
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


def exact_form(system: StateSpace) -> ExactSystem:
    """Enclose the system that the user described, of which a converted one holds a rounding.

    Every proof starts from this.
    """
    return system._source().exact


def is_converted(system: StateSpace) -> bool:
    """Whether the system's matrices are the rounded result of a conversion."""
    return system._source().way is not None


def as_it_stands(system: StateSpace) -> StateSpace:
    """Return the system without its origin, so that a proof is about the matrices that it holds.

    A model that is handed to the user must be certified in this form.
    """
    return StateSpace(system.A, system.B, system.C, system.D, dt=system.dt)


def system_poles(system: StateSpace) -> Poles:
    """Return the poles of the exact system, rounded once."""
    return poles_of(exact_form(system).A.high, continuous=system.dt == 0)


def fingerprint(system: StateSpace) -> Hashable:
    """Return a key that is equal for systems with the same exact matrices."""
    matrices = exact_form(system).matrices
    return tuple(part.tobytes() for one in matrices for part in (one.high, one.low, one.radius))
