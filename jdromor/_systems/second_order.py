"""Mq̈ + Dq̇ + Kq = Bu, y = Cp q + Cv q̇, as a first-order system."""

from __future__ import annotations

from typing import NamedTuple

import scipy.sparse

from jdromor._errors import InputError
from jdromor._systems.sparse_input import Sparse, input_map, output_map, square
from jdromor._types import Numbers


class Descriptor(NamedTuple):
    """Eẋ = Ax + Bu, y = Cx."""

    E: Sparse
    A: Sparse
    B: Sparse
    C: Sparse


def first_order(
    mass: Numbers,
    damping: Numbers,
    stiffness: Numbers,
    B: Numbers,
    Cp: Numbers | None = None,
    Cv: Numbers | None = None,
) -> Descriptor:
    """The companion form, with state (q, q̇). Nothing is rounded, and the result is sparse."""
    M = square("mass", mass)
    n = M.shape[0]
    like = "mass", n
    D, K = square("damping", damping, like), square("stiffness", stiffness, like)
    forces = input_map("B", B, like)
    sensors = {
        name: output_map(name, value, like)
        for name, value in (("Cp", Cp), ("Cv", Cv))
        if value is not None
    }
    if not sensors:
        raise InputError(
            "the model has no output; give Cp for displacements, Cv for velocities, or both."
        )
    counts = [matrix.shape[0] for matrix in sensors.values()]
    if min(counts) != max(counts):
        raise InputError(
            f"Cp has {counts[0]} rows and Cv has {counts[1]}, but y = Cp q + Cv q̇; give both one "
            "row for each output, with zeros where needed."
        )
    unused, identity = Sparse((counts[0], n)), scipy.sparse.eye_array(n, format="csc")
    return Descriptor(
        scipy.sparse.block_array([[identity, None], [None, M]], format="csc"),
        scipy.sparse.block_array([[None, identity], [-K, -D]], format="csc"),
        scipy.sparse.vstack([Sparse(forces.shape), forces], format="csc"),
        scipy.sparse.hstack([sensors.get(name, unused) for name in ("Cp", "Cv")], format="csc"),
    )
