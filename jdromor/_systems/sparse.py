"""The linear system that is too large to hold densely."""

from __future__ import annotations

import copy

import scipy.sparse

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._limits import check_size
from jdromor._linalg.arrays import HostArray, to_host
from jdromor._systems.second_order import first_order
from jdromor._systems.sparse_input import Sparse, input_map, output_map, square
from jdromor._systems.state_space import StateSpace, _feedthrough, describe_time, sampling_period
from jdromor._types import Numbers


class SparseSystem:
    """Ex⁺ = Ax + Bu, y = Cx + Du if `dt > 0`; Eẋ = Ax + Bu, y = Cx + Du if `dt == 0`.

    The matrices may be SciPy sparse or dense; all but D are kept as CSC arrays. E defaults to the
    identity. After `discretize`, `held` is true and the matrices are still the continuous ones.
    """

    batch_shape: tuple[int, ...] = ()

    def __init__(
        self,
        A: Numbers,
        B: Numbers,
        C: Numbers,
        D: Numbers | None = None,
        *,
        E: Numbers | None = None,
        dt: float,
    ) -> None:
        self.dt: float = sampling_period(dt)
        self.held: bool = False
        self.A: Sparse = square("A", A)
        like = "A", self.order
        identity = scipy.sparse.eye_array(self.order, format="csc")
        self.E: Sparse = identity if E is None else square("E", E, like)
        self.B: Sparse = input_map("B", B, like)
        self.C: Sparse = output_map("C", C, like)
        self.D: HostArray = to_host(_feedthrough(D, self.n_outputs, self.n_inputs))
        if self.D.ndim > 2:
            raise InputError(f"D has shape {self.D.shape}; give one matrix, not a stack.")

    @classmethod
    def from_second_order(
        cls,
        mass: Numbers,
        damping: Numbers,
        stiffness: Numbers,
        B: Numbers,
        Cp: Numbers | None = None,
        Cv: Numbers | None = None,
    ) -> SparseSystem:
        """mass q̈ + damping q̇ + stiffness q = Bu, y = Cp q + Cv q̇. The state is (q, q̇)."""
        form = first_order(mass, damping, stiffness, B, Cp, Cv)
        return cls(form.A, form.B, form.C, E=form.E, dt=0)

    @property
    def order(self) -> int:
        """The number of states."""
        return self.A.shape[0]

    @property
    def n_inputs(self) -> int:
        return self.B.shape[1]

    @property
    def n_outputs(self) -> int:
        return self.C.shape[0]

    def __repr__(self) -> str:
        return (
            f"SparseSystem(states={self.order}, inputs={self.n_inputs}, "
            f"outputs={self.n_outputs}, {describe_time(self.dt)})"
        )

    def discretize(self, dt: float) -> SparseSystem:
        """Zero-order hold with period `dt`. It is only noted, since the held A would be dense."""
        if self.dt > 0:
            raise InputError(
                f"the system is already discrete (dt={self.dt:g}); use it without discretising."
            )
        period = _checks.real_number("dt", dt, "give a positive hold period")
        if period <= 0:
            raise InputError(f"dt is {period:g}; give a positive hold period.")
        held = copy.copy(self)
        held.dt, held.held = period, True
        return held

    def to_dense(self) -> StateSpace:
        """The same system as a `StateSpace`, if it is within the limit for dense work."""
        check_size("A", self.A.shape)
        E, A, B, C = (matrix.toarray() for matrix in (self.E, self.A, self.B, self.C))
        dense = StateSpace.from_descriptor(E, A, B, C, self.D, dt=0 if self.held else self.dt)
        return dense.discretize(self.dt) if self.held else dense
