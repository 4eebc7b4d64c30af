"""The dense, stable system that the method works on, and a bound on what it leaves out."""

from typing import NamedTuple

from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import ROUND_UP
from jdromor._systems.state_space import StateSpace


class Remainder(NamedTuple):
    """Bounds on R, the given system less its compression. R has no feedthrough."""

    energy: HostArray  # (inputs, inputs), above the error matrix M of R in the Loewner order
    peak: float  # at least the H∞ norm of R, and so its steady-state gain too
    unproved: str | None = None  # why the two are only estimates, if they are
    output_shares: HostArray | float = 1.0  # at most 1; both hold for R's outputs divided by these

    def weighted(self, output_weights: HostArray) -> "Remainder":
        """Return the bounds for R with a factor on each output."""
        shares = output_weights * self.output_shares
        largest = float(shares.max()) * ROUND_UP
        return Remainder(
            self.energy * largest**2, self.peak * largest, self.unproved, shares / shares.max()
        )


class CompressedSystem(NamedTuple):
    system: StateSpace
    remainder: Remainder | None = None  # None if nothing is left out
