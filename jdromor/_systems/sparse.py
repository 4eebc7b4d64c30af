"""The linear system that is too large to hold densely."""

from __future__ import annotations

import contextlib
import copy
import dataclasses

import numpy as np
import scipy.sparse

from jdromor._errors import InputError
from jdromor._limits import check_size, max_states
from jdromor._linalg.arrays import HostArray, to_host
from jdromor._linalg.enclosure import VerificationError
from jdromor._systems.algebraic import states_left, without_algebraic_unknowns
from jdromor._systems.indexing import Channels, selected
from jdromor._systems.periods import describe_time, hold_period, sampling_period
from jdromor._systems.second_order import Descriptor, SecondOrder, second_order
from jdromor._systems.shapes import as_feedthrough
from jdromor._systems.sparse_input import Sparse, input_map, output_map, square
from jdromor._systems.state_space import StateSpace
from jdromor._types import Numbers

# Up to this size, the dense elimination is quick too, and it is the more general.
_SMALL = 500


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class SparseSystem:
    """Ex⁺ = Ax + Bu, y = Cx + Du if `dt > 0`; Eẋ = Ax + Bu, y = Cx + Du if `dt == 0`.

    The matrices may be SciPy sparse or dense. They are copied and cannot be changed afterwards,
    and all but D are kept as CSC arrays. E defaults to the identity, and may be singular. After
    `discretize`, `held` is true and the matrices are still the continuous ones.
    """

    A: Sparse
    B: Sparse
    C: Sparse
    D: HostArray
    E: Sparse
    dt: float
    held: bool = False
    batch_shape: tuple[int, ...] = ()
    _structure: SecondOrder | None = None  # the second-order model that E, A, B and C came from
    _without_rigid_modes: bool = False  # whether it stands for its stable part alone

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
        period, a = sampling_period(dt), square("A", A)
        like = "A", a.shape[0]
        e = scipy.sparse.eye_array(like[1], format="csc") if E is None else square("E", E, like)
        b, c = input_map("B", B, like), output_map("C", C, like)
        d = np.array(to_host(as_feedthrough(D, c.shape[0], b.shape[1])))
        if d.ndim > 2:
            raise InputError(f"D has shape {d.shape}; give one matrix, not a stack.")
        self.__setstate__({"A": a, "B": b, "C": c, "D": d, "E": e, "dt": period})

    def __setstate__(self, fields: dict[str, object]) -> None:
        """Set the fields of a new, copied or unpickled system, and lock its matrices."""
        vars(self).update(fields)
        self.D.flags.writeable = False
        for matrix in (self.A, self.B, self.C, self.E):
            matrix.sum_duplicates()  # SciPy would otherwise do this in place, later
            for part in (matrix.data, matrix.indices, matrix.indptr):
                part.flags.writeable = False

    def _replace(self, **fields: object) -> SparseSystem:
        changed = copy.copy(self)
        changed.__setstate__(fields)
        return changed

    @classmethod
    def from_second_order(
        cls,
        mass: Numbers,
        damping: Numbers | None,
        stiffness: Numbers,
        B: Numbers,
        Cp: Numbers | None = None,
        Cv: Numbers | None = None,
        *,
        Ca: Numbers | None = None,
        damping_ratio: float | None = None,
    ) -> SparseSystem:
        """Build mass q̈ + damping q̇ + stiffness q = Bu, y = Cp q + Cv q̇ + Ca q̈.

        Args:
            mass: The mass matrix, which may be singular.
            damping: The damping matrix, or None if `damping_ratio` is given.
            stiffness: The stiffness matrix.
            B: The forces, with a column for each input.
            Cp: The displacements that are read, with a row for each output.
            Cv: The velocities that are read, with a row for each output.
            Ca: The accelerations that are read, with a row for each output.
            damping_ratio: The share of critical damping in every mode. Its damping matrix would
                be dense, so the result's `A` leaves it out.

        Returns:
            A continuous system whose state is (q, q̇), followed by one algebraic unknown for each
            output that reads accelerations.
        """
        model = second_order(mass, damping, stiffness, B, Cp, Cv, Ca, damping_ratio)
        E, A, forces, C = model.descriptor()
        return cls(A, forces, C, E=E, dt=0)._replace(_structure=model)

    @property
    def order(self) -> int:
        """The number of states."""
        return self.A.shape[0]

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self.B.shape[1]

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.C.shape[0]

    @property
    def damping_ratio(self) -> float | None:
        """The modal damping that the system has beyond its matrices, if it has any."""
        return None if self._structure is None else self._structure.damping_ratio

    def __repr__(self) -> str:
        return (
            f"SparseSystem(states={self.order}, inputs={self.n_inputs}, "
            f"outputs={self.n_outputs}, {describe_time(self.dt)})"
        )

    def select(self, inputs: Channels = None, outputs: Channels = None) -> SparseSystem:
        """Keep some of the inputs and outputs.

        Args:
            inputs: A position counted from 0, a list of positions, a slice or a mask. None keeps
                all the inputs.
            outputs: The outputs to keep, in any of the forms that `inputs` takes.

        Returns:
            A system with the same states, whose channels are in the order that was asked for.
        """
        columns, rows = selected(self.n_inputs, self.n_outputs, inputs, outputs)
        form, model = Descriptor(self.E, self.A, self.B[:, columns], self.C[rows]), self._structure
        if model is not None:
            sensors = {name: getattr(model, name)[rows] for name in ("Cp", "Cv", "Ca")}
            model = model._replace(B=model.B[:, columns], **sensors)
            form = model.descriptor()
        return self._replace(**form._asdict(), D=self.D[np.ix_(rows, columns)], _structure=model)

    def discretize(self, dt: float) -> SparseSystem:
        """Sample a continuous system with a zero-order hold.

        Args:
            dt: The period of the hold, which is positive.

        Returns:
            A discrete system that keeps the continuous matrices and only notes the hold, since
            exp(A dt) would be dense.
        """
        return self._replace(dt=hold_period(self.dt, dt), held=True)

    def to_dense(self) -> StateSpace:
        """Return the system as a `StateSpace`, if it is within the limit for dense work.

        Unknowns without a derivative do not count towards that limit, if their own equations
        determine them.
        """
        dense = self._eliminated() or self._converted()
        return dense.discretize(self.dt) if self.held else dense

    @property
    def _dense_order(self) -> int:
        """The number of states that count towards the limit for dense work."""
        return self.order if self.damping_ratio else states_left(self.E, self.A)

    def _eliminated(self) -> StateSpace | None:
        if self.order > min(_SMALL, max_states()) and (states := self._dense_order) < self.order:
            check_size("A", (states, states))
            with contextlib.suppress(VerificationError):
                form = Descriptor(self.E, self.A, self.B, self.C)
                origin = without_algebraic_unknowns(form, self.D)
                return StateSpace._of(origin, 0 if self.held else self.dt)
        return None

    def _converted(self) -> StateSpace:
        check_size("A", self.A.shape)
        dt = 0 if self.held else self.dt
        if self._structure is None:
            return StateSpace.from_descriptor(self.E, self.A, self.B, self.C, self.D, dt=dt)
        return StateSpace._from_structure(self._structure, self.D, dt)
