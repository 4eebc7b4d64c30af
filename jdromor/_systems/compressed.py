"""The dense, stable system that the method works on, and a bound on what it leaves out."""

from typing import NamedTuple

from jdromor._linalg.arrays import HostArray
from jdromor._systems.state_space import StateSpace


class Remainder(NamedTuple):
    """Bounds on R, the given system less its compression. R has no feedthrough."""

    energy: HostArray  # (inputs, inputs), above the error matrix M of R in the Loewner order
    peak: float  # at least the H∞ norm of R, and so its steady-state gain too
    unproved: str | None = None  # why the two are only estimates, if they are


class CompressedSystem(NamedTuple):
    system: StateSpace
    remainder: Remainder | None = None  # None if nothing is left out
