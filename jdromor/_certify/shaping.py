"""Shaping filters in front of a system, and differences of systems, in verified arithmetic."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._certify.dissipation import CorrelatedError
from jdromor._certify.stability import prove_model
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.conditioning import EnclosedSystem
from jdromor._linalg.enclosure import ROUND_UP, Enclosure
from jdromor._linalg.normal_form import Triple
from jdromor._systems import cayley
from jdromor._systems.matrices import exact_form, fingerprint, host_matrices
from jdromor._systems.state_space import StateSpace


class ProperSystem(NamedTuple):
    """The discrete equivalent of a system's A, B and C, and the system's own feedthrough."""

    discrete: EnclosedSystem
    D: Enclosure


def _zeros(rows: Enclosure, columns: Enclosure) -> Enclosure:
    return Enclosure.exact(np.zeros((len(rows.high), columns.high.shape[1])))


def difference(first: EnclosedSystem, second: EnclosedSystem) -> EnclosedSystem:
    """Return the system whose output is that of `first` less that of `second`."""
    (A, B, C, _), (a, b, c, _) = first, second
    dynamics = Enclosure.block([[A, _zeros(A, a)], [_zeros(a, A), a]])
    inputs, outputs = Enclosure.block([[B], [b]]), Enclosure.block([[C, c.scaled(-1.0)]])
    return EnclosedSystem(dynamics, inputs, outputs, np.eye(len(dynamics.high)))


class Shaping:
    """A ball's filter W, or the lack of one, in the forms that the balls of a batch share.

    Attributes:
        given: The filter as the user gave it, or None.
        key: Identifies the filter in the caches of the full-order model.
        enclosed: The filter in verified arithmetic, proved stable.
        discrete: The A, B, C and D of a discrete filter with the same frequency response.
        passes_white_noise: For each input of the system, whether it is white noise in continuous
            time. A feedthrough from such an input would give an output of infinite power.
    """

    def __init__(self, full: FullOrderModel, given: StateSpace | None) -> None:
        self.given, self.shift = given, full.shift
        self.key = None if given is None else fingerprint(given)
        self.enclosed: ProperSystem | None = None
        self.discrete: tuple[Triple[np.ndarray], HostArray] | None = None
        self.passes_white_noise = np.full(full.system.n_inputs, full.dt == 0)
        if given is not None:
            D, system = host_matrices(given)[1], prove_model(full, given, weighted=False).system
            self.enclosed = ProperSystem(system, exact_form(given).D)
            self.discrete = cayley.as_function_of_z(system.rounded(), D, self.shift)
            self.passes_white_noise &= D.any(axis=1)

    @cached_property
    def peak(self) -> float:
        """A proven bound on the filter's largest gain."""
        if self.enclosed is None:
            return 1.0
        system, D = self.enclosed
        outputs, noises = D.high.shape
        # In continuous time the proof takes no feedthrough, so its norm is added afterwards.
        inside, outside = (D.scaled(0.0), D.norm()) if self.shift else (D, 0.0)
        tone, no_mean = CovarianceSet(np.zeros((noises, noises)), 1.0), np.zeros((outputs, 1))
        square = CorrelatedError(system, inside, self.shift).bound(tone, Enclosure.exact(no_mean))
        return (math.sqrt(square) + outside) * ROUND_UP

    def before(self, system: ProperSystem) -> ProperSystem:
        """Return the series connection in which the filter feeds this system."""
        if self.enclosed is None:
            return system
        ((A, B, C, _), D), ((Aw, Bw, Cw, _), Dw) = system, self.enclosed
        from_state, from_noise = Cw, Dw
        if self.shift is not None:  # the input is the filter's output, not its equivalent's
            root = (2 * self.shift) ** -0.5
            from_state, from_noise = (Cw @ Aw + Cw).scaled(root), Dw + (Cw @ Bw).scaled(root)
        coupling, entering, passed = B @ from_state, B @ from_noise, D @ Cw
        # In these units, the filter's state adds little to the powers of A or to the size of C.
        # The last two keep the units sensible if the filter colours only inputs that do nothing.
        size = max(
            coupling.norm(),
            passed.norm() / C.norm() if C.high.any() else 0.0,
            entering.norm() / Bw.norm() if Bw.high.any() else 0.0,
            2.0**-60 * B.norm() * Cw.norm(),
        )
        scale = 2.0 ** -math.frexp(size)[1]
        dynamics = Enclosure.block([[A, coupling.scaled(scale)], [_zeros(Aw, A), Aw]])
        inputs = Enclosure.block([[entering], [Bw.scaled(1 / scale)]])
        outputs = Enclosure.block([[C, passed.scaled(scale)]])
        series = EnclosedSystem(dynamics, inputs, outputs, np.eye(len(dynamics.high)))
        return ProperSystem(series, D @ Dw)
