"""Differences of systems and shaping filters in front of them, in verified arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from jdromor._certify.stability import ProvenStable, UnboundedError
from jdromor._linalg.conditioning import EnclosedSystem
from jdromor._linalg.enclosure import Enclosure


class Whole(NamedTuple):
    """A discrete image, with the feedthrough of its original."""

    image: EnclosedSystem
    D: Enclosure


def _zeros(rows: Enclosure, columns: Enclosure) -> Enclosure:
    return Enclosure.exact(np.zeros((len(rows.high), columns.high.shape[1])))


def _system(A: Enclosure, B: Enclosure, C: Enclosure) -> EnclosedSystem:
    return EnclosedSystem(A, B, C, np.eye(len(A.high)))


def whole(system: ProvenStable, D: Enclosure) -> Whole:
    return Whole(_system(system.A, system.B, system.C), D)


def difference(first: Whole, second: Whole) -> Whole:
    (A, B, C, _), (a, b, c, _) = first.image, second.image
    dynamics = Enclosure.block([[A, _zeros(A, a)], [_zeros(a, A), a]])
    inputs, outputs = Enclosure.block([[B], [b]]), Enclosure.block([[C, c.scaled(-1.0)]])
    return Whole(_system(dynamics, inputs, outputs), first.D - second.D)


def shaped(system: Whole, shaping: Whole | None, shift: float | None) -> Whole:
    """The system, fed by the filter."""
    if shaping is None:
        return system
    ((A, B, C, _), D), ((Aw, Bw, Cw, _), Dw) = system, shaping
    into, straight = Cw, Dw
    if shift is not None:  # the image is fed by the filter itself, not by the filter's image
        root = (2 * shift) ** -0.5
        into, straight = (Cw @ Aw + Cw).scaled(root), Dw + (Cw @ Bw).scaled(root)
    coupling = B @ into
    # Units for the filter's state in which the coupling adds little to the powers of A.
    scale = 2.0 ** -math.frexp(coupling.norm())[1]
    dynamics = Enclosure.block([[A, coupling.scaled(scale)], [_zeros(Aw, A), Aw]])
    inputs = Enclosure.block([[B @ straight], [Bw.scaled(1 / scale)]])
    outputs = Enclosure.block([[C, (D @ Cw).scaled(scale)]])
    return Whole(_system(dynamics, inputs, outputs), D @ Dw)


def require_no_white_output(direct: Enclosure, shaping: Whole | None) -> None:
    """In continuous time. The test is exact: a product that only cancels is not accepted."""
    reached = slice(None) if shaping is None else shaping.D.high.any(axis=1)
    if direct.high[:, reached].any():
        raise UnboundedError("the model's D differs from the system's, so white noise gets through")
