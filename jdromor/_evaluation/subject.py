"""A stable system, dense or sparse, behind the one interface that the method needs."""

import math
from collections.abc import Callable

import numpy as np

from jdromor._evaluation.analysis import Analysis
from jdromor._linalg.arrays import HostArray
from jdromor._systems.compressed import CompressedSystem
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace
from jdromor._types import Progress

# The RMS size of what a stand-in leaves out, over that of the output. A certificate starts with the
# first, and asks for more as it needs. The evaluators cannot ask, so they get the second.
ROUGH, FINE = 1e-5, 1e-7
_FINEST = 1e-13


class Subject:
    """The system as it was given, and the analysis of its most accurate stand-in so far."""

    def __init__(
        self, given: StateSpace | SparseSystem, accuracy: float, progress: Progress | None = None
    ) -> None:
        self.given = given
        self._compress: Callable[[float, HostArray | None, bool], CompressedSystem] | None = None
        self._gain: Callable[[], HostArray] | None = None
        if isinstance(given, StateSpace):
            self._stand_in = CompressedSystem(given)
        else:
            from jdromor._compression import Compression

            compression = Compression(given, progress)
            self._compress, self._gain = compression.stand_in, compression.steady_state_gain
            self._stand_in = compression.stand_in(accuracy)
        self.analysis = Analysis(self._stand_in, self._gain)

    @property
    def doubt(self) -> str | None:
        """Why no bound can be proved for the given system, if that is so."""
        remainder = self.analysis.remainder
        return None if remainder is None else remainder.doubt

    def sharpen(self, factor: float, weight: HostArray, *, peak: bool) -> bool:
        """Shrink the remainder for inputs of this covariance, and perhaps its peak gain too.

        Returns False if nothing could be gained.
        """
        remainder, B = self.analysis.remainder, self.analysis.core.B
        if self._compress is None or remainder is None:
            return False
        share = math.sqrt(np.sum(weight * remainder.energy) / (np.sum(B @ weight * B) or 1.0))
        if peak:
            size = float(np.linalg.norm(self.analysis.gain - self.analysis.D, 2))
            size = max(size, self.analysis.largest_hankel_value)
            share = max(share, remainder.peak / (size or 1.0))
        stand_in = self._compress(max(factor * share, _FINEST), weight, peak)
        if stand_in is self._stand_in:
            return False
        self._stand_in, self.analysis = stand_in, Analysis(stand_in, self._gain)
        return True
