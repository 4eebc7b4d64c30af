"""Errors on ordinary inputs, as shares of the outputs, with an allowance for a compression."""

from typing import NamedTuple

import numpy as np

from jdromor._linalg.arrays import HostArray

# A nominal RMS error is reported as computed if a compression can change it by at most this share.
_ACCURACY = 1e-2
# For its size, a swamped output has at least this many times the remainder of another output.
_UNEVEN = 10


class NominalErrors(NamedTuple):
    """Three numbers for each output, without the output weights."""

    errors: HostArray  # the mean squared error, against the dense form of the system
    outputs: HostArray  # the mean square of the output
    remainders: HostArray  # a bound on the RMS size of what a compression leaves out

    def overall(self) -> float:
        """Return the RMS error of all outputs over their RMS size."""
        # The remainders are the half-axes of one ellipsoid, so the largest bounds them all.
        error = with_remainder(self.errors.sum(), self.remainders.max())
        return float(rms_ratio(error, self.outputs.sum()))

    def each(self) -> HostArray:
        """Return each output's RMS error over its own RMS size."""
        return rms_ratio(with_remainder(self.errors, self.remainders), self.outputs)

    def swamping(self) -> float:
        """Return how many times too large the remainder of a small output is, or 1 if none is."""
        if not (live := self.outputs > 0).any() or not self.remainders.any():
            return 1.0
        sizes = np.sqrt(self.outputs[live])
        errors, remainders = np.sqrt(self.errors[live]) / sizes, self.remainders[live] / sizes
        allowed = np.maximum(_ACCURACY * errors, _UNEVEN * remainders.min())
        return float(remainders.max() / allowed.min()) if np.any(remainders > allowed) else 1.0


def with_remainder(squares: HostArray | float, remainder: HostArray | float) -> HostArray:
    """Replace mean squared errors that a remainder makes doubtful by upper bounds on them."""
    roots = np.sqrt(squares)
    return np.where(remainder > _ACCURACY * roots, (roots + remainder) ** 2, squares)


def rms_ratio(errors: HostArray | float, outputs: HostArray | float) -> HostArray:
    """Return the root of their ratio. Any error is infinitely large beside no output at all."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.greater(errors, 0), np.sqrt(errors) / np.sqrt(outputs), 0.0)
