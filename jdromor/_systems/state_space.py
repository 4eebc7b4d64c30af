"""The linear system, full or reduced."""

from __future__ import annotations

import importlib
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jdromor import _checks
from jdromor._errors import InputError, notify
from jdromor._limits import check_size
from jdromor._linalg.arrays import (
    ArrayT,
    is_traced,
    known_value,
    to_host,
)
from jdromor._systems import structures
from jdromor._systems.descriptor import divide_traced, without_descriptor
from jdromor._systems.hold import enclose_hold, hold
from jdromor._systems.indexing import Channels, Index, selected, take
from jdromor._systems.modal import modal_form
from jdromor._systems.origin import ExactSystem, Origin
from jdromor._systems.periods import describe_time, hold_period, sampling_period
from jdromor._systems.second_order import SecondOrder, second_order
from jdromor._systems.shapes import as_feedthrough, as_matrices, with_batch_axes
from jdromor._systems.stability import listed
from jdromor._types import Numbers

if TYPE_CHECKING:
    import control
    import scipy.signal
    from pymor.models.iosys import LTIModel


class StateSpace(eqx.Module):
    """The system x⁺ = Ax + Bu, y = Cx + Du if `dt > 0`, or ẋ = Ax + Bu, y = Cx + Du if `dt == 0`.

    The matrices may be lists, NumPy, SciPy sparse or JAX arrays, or tracers. Leading axes make a
    stack of systems, which `stack[i]` takes apart.

    Args:
        A: The square state matrix.
        B: The input matrix. A vector is one input.
        C: The output matrix. A vector is one output.
        D: The feedthrough, or None for zero.
        dt: The sampling period, or 0 for continuous time. It is a plain number, never traced.
    """

    A: Float[Array, "*batch states states"]
    B: Float[Array, "*batch states inputs"]
    C: Float[Array, "*batch outputs states"]
    D: Float[Array, "*batch outputs inputs"]
    dt: float = eqx.field(static=True)
    _origin: Origin = eqx.field(static=True, init=False, repr=False, default=Origin())

    def __init__(
        self, A: Numbers, B: Numbers, C: Numbers, D: Numbers | None = None, *, dt: float
    ) -> None:
        self.dt, self._origin = sampling_period(dt), Origin()
        for name, matrix in zip("ABC", (A, B, C), strict=True):
            check_size(name, getattr(matrix, "shape", ()))
        a, b, c = as_matrices(*map(_checks.real_array, "ABC", (A, B, C)))
        d = as_feedthrough(D, outputs=c.shape[-2], inputs=b.shape[-1])
        batch = _checks.batch_shape(A=a.shape[:-2], B=b.shape[:-2], C=c.shape[:-2], D=d.shape[:-2])
        self.A, self.B, self.C, self.D = (with_batch_axes(matrix, batch) for matrix in (a, b, c, d))

    @classmethod
    def from_descriptor(
        cls,
        E: Numbers | None,
        A: Numbers,
        B: Numbers,
        C: Numbers,
        D: Numbers | None = None,
        *,
        dt: float,
    ) -> StateSpace:
        """Build Eẋ = Ax + Bu (Ex⁺ = Ax + Bu if `dt > 0`), y = Cx + Du.

        With an invertible E this works under jit, grad and vmap. A traced E that turns out to be
        singular gives NaN.

        Args:
            E: A square matrix, or None for the identity. It may be singular if the transfer
                function is proper.
            A: The state matrix.
            B: The input matrix.
            C: The output matrix.
            D: The feedthrough, or None for zero.
            dt: The sampling period, or 0 for continuous time.

        Returns:
            The system (E⁻¹A, E⁻¹B, C, D). If E is singular, the result has fewer states, and the
            algebraic equations may add to D. Certified bounds are about the matrices given here.
        """
        system = cls(A, B, C, D, dt=dt)
        if E is None:
            return system
        require_single("the descriptor system", system)
        check_size("E", getattr(E, "shape", ()))
        masses = _checks.real_array("E", E)
        masses = masses.reshape(1, 1) if masses.ndim < 2 and masses.size == 1 else masses
        if masses.shape != system.A.shape:
            raise InputError(
                f"E has shape {masses.shape}; it must have the shape of A, {system.A.shape}."
            )
        if is_traced((masses, system)):
            a, b = divide_traced(masses, system.A, system.B)
            return cls(a, b, system.C, system.D, dt=dt)
        return cls._of(without_descriptor(np.array(masses, float), system._source()), dt)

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
    ) -> StateSpace:
        """Build mass q̈ + damping q̇ + stiffness q = Bu, y = Cp q + Cv q̇ + Ca q̈.

        With an invertible mass matrix this works under jit, grad and vmap.

        Args:
            mass: The mass matrix, which may be singular.
            damping: The damping matrix, or None if `damping_ratio` is given.
            stiffness: The stiffness matrix.
            B: The forces, with a column for each input.
            Cp: The displacements that are read, with a row for each output.
            Cv: The velocities that are read, with a row for each output.
            Ca: The accelerations that are read, with a row for each output.
            damping_ratio: The share ζ of critical damping in every mode. The damping matrix is
                then 2ζM√(M⁻¹K).

        Returns:
            A continuous system whose state is (q, q̇), unless the mass matrix is singular or
            penalty supports must be taken as rigid. Certified bounds are about the matrices given
            here.
        """
        given = mass, damping, stiffness, B, Cp, Cv, Ca, damping_ratio
        if is_traced(given):
            return cls(*structures.traced_matrices(*given), dt=0)
        return cls._from_structure(second_order(*given), None, 0)

    @classmethod
    def _from_structure(cls, model: SecondOrder, D: Numbers | None, dt: float) -> StateSpace:
        check_size("A", (2 * model.M.shape[0],) * 2)
        direct = to_host(as_feedthrough(D, outputs=model.Cp.shape[0], inputs=model.B.shape[1]))
        return cls._of(structures.dense_form(model, direct), dt)

    @classmethod
    def _of(cls, origin: Origin, dt: float) -> StateSpace:
        """Return the system with the origin's matrices, which remembers that origin."""
        return cls(*origin.matrices, dt=dt)._remembering(origin)

    def _remembering(self, origin: Origin) -> Self:
        """Give a system its origin. This must be part of making it."""
        if origin.way is not None:
            object.__setattr__(self, "_origin", origin)
        return self

    @property
    def order(self) -> int:
        """The number of states."""
        return self.A.shape[-1]

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self.B.shape[-1]

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.C.shape[-2]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of a stack of systems, or () for one system."""
        return self.A.shape[:-2]

    def __getitem__(self, index: Index) -> StateSpace:
        if not self.batch_shape:
            raise TypeError("only a stack of systems can be indexed; this is a single system.")
        if self._origin.way is None or not _is_known(self):
            return take(self, self.batch_shape, index)
        pick = partial(take, batch=self.batch_shape, index=index)
        return self._of(self._source().picked(pick), self.dt)

    def __repr__(self) -> str:
        if not all(hasattr(matrix, "shape") for matrix in (self.A, self.B, self.C)):
            return f"StateSpace(A={self.A}, B={self.B}, C={self.C}, D={self.D}, dt={self.dt:g})"
        stack = f"batch={self.batch_shape}, " if self.batch_shape else ""
        return (
            f"StateSpace({stack}states={self.order}, inputs={self.n_inputs}, "
            f"outputs={self.n_outputs}, {describe_time(self.dt)})"
        )

    def discretize(self, dt: float) -> StateSpace:
        """Sample a continuous system with a zero-order hold. This works under jit, grad and vmap.

        Args:
            dt: The period of the hold, as a plain positive number.

        Returns:
            The system (exp(A dt), ∫ exp(At) dt B, C, D), where t runs from 0 to dt. Certified
            bounds are about the exact hold of this system.
        """
        period = hold_period(self.dt, dt)
        if is_traced(self):
            return StateSpace(*hold(self.A, self.B, period), self.C, self.D, dt=period)
        source = self._source()
        A, B, C, D = source.matrices
        step = partial(enclose_hold, period=period)
        return self._of(source.then(step, (*hold(A, B, period), C, D)), period)

    def select(self, inputs: Channels = None, outputs: Channels = None) -> StateSpace:
        """Keep some of the inputs and outputs.

        Args:
            inputs: A position counted from 0, a list of positions, a slice or a mask. None keeps
                all the inputs.
            outputs: The outputs to keep, in any of the forms that `inputs` takes.

        Returns:
            A system with the same states, whose channels are in the order that was asked for.
        """
        columns, rows = selected(self.n_inputs, self.n_outputs, inputs, outputs)

        def cut(
            A: ArrayT, B: ArrayT, C: ArrayT, D: ArrayT
        ) -> tuple[ArrayT, ArrayT, ArrayT, ArrayT]:
            return A, B[..., columns], C[..., rows, :], D[..., rows[:, None], columns]

        if not _is_known(self):
            return StateSpace(*cut(self.A, self.B, self.C, self.D), dt=self.dt)
        source, step = self._source(), partial(ExactSystem.channels, inputs=columns, outputs=rows)
        return self._of(source.then(step, cut(*source.matrices)), self.dt)

    def to_modal(self) -> StateSpace:
        """Return a system with the same response and a real block-diagonal A.

        A real pole has a block of one state, and a pair σ ± iω has the block [[σ, ω], [−ω, σ]].
        The slowest mode comes first. Repeated poles that have no independent modes share one
        larger block, and a `Notice` names them. This cannot run under jit, grad or vmap.
        """
        if is_traced(self):
            raise InputError("to_modal needs actual values; call it outside jit, grad and vmap.")
        systems = [self[index] if index else self for index in np.ndindex(self.batch_shape)]
        found = [modal_form(system._source().exact, self.dt) for system in systems]
        if shared := [pole for _, poles in found for pole in poles]:
            notify(
                f"the poles {listed(np.array(shared))} are repeated, or nearly so, and have no "
                "independent modes. In the modal form, each such group shares one larger block."
            )
        shapes = self.A.shape, self.B.shape, self.C.shape
        A, B, C = (np.reshape([form[i] for form, _ in found], shapes[i]) for i in range(3))
        return StateSpace(A, B, C, self.D, dt=self.dt)

    def to_control(self, *, like: control.InputOutputSystem | None = None) -> control.StateSpace:
        """Return the same system as a `control.StateSpace`.

        Args:
            like: A python-control system whose place this one is to take. The result gets its
                name, the names of its inputs and outputs, and its unspecified period.

        Returns:
            A python-control system with copies of the matrices, and the same period.
        """
        library, matrices = _optional("control"), self._host_matrices()
        if like is None:
            return library.ss(*matrices, self.dt)
        if not isinstance(like, library.InputOutputSystem):
            raise InputError(
                f"like is a {type(like).__name__}; pass the python-control system whose names "
                "this one should take."
            )
        if (like.ninputs, like.noutputs) != (self.n_inputs, self.n_outputs):
            raise InputError(
                f"like has {like.ninputs} inputs and {like.noutputs} outputs, but this system has "
                f"{self.n_inputs} and {self.n_outputs}. Pass the system that it was made from."
            )
        unspecified = self.dt == 1 and (like.dt is True or like.dt is None)
        names = {"name": like.name, "inputs": like.input_labels, "outputs": like.output_labels}
        return library.ss(*matrices, True if unspecified else self.dt, **names)

    def to_scipy(self) -> scipy.signal.StateSpace:
        """Return the same system as a `scipy.signal.StateSpace`."""
        period = {"dt": self.dt} if self.dt > 0 else {}
        return _optional("scipy.signal").StateSpace(*self._host_matrices(), **period)

    def to_pymor(self) -> LTIModel:
        """Return the same system as a pyMOR `LTIModel`."""
        model_class = _optional("pymor.models.iosys").LTIModel
        return model_class.from_matrices(*self._host_matrices(), sampling_time=self.dt)

    def _source(self) -> Origin:
        """Return the system's origin. One that was never converted, or was edited, is its own."""
        values = [np.asarray(known_value(M)) for M in (self.A, self.B, self.C, self.D)]
        matrices = [M.copy() if M.flags.writeable else M for M in values]  # a user may edit these
        return self._origin if self._origin.describes(matrices) else Origin(matrices)

    def _host_matrices(self) -> list[np.ndarray]:
        require_single("the system", self)
        return [np.array(matrix, float) for matrix in (self.A, self.B, self.C, self.D)]


def revalidated(system: StateSpace, *, finite: bool) -> StateSpace:
    """Check a system whose leaves may have been replaced, which bypasses its constructor.

    With `finite`, known values are checked too. A model needs no such check: its error is infinite.
    """
    A, B, C, D = matrices = system.A, system.B, system.C, system.D
    if all(isinstance(M, jax.Array) and M.ndim > 1 and M.dtype.kind == "f" for M in matrices):
        batch, (n, m), p = A.shape[:-2], B.shape[-2:], C.shape[-2]
        sizes = (n, n), (n, m), (p, n), (p, m)
        if all(M.shape == (*batch, *size) for M, size in zip(matrices, sizes, strict=True)):
            for name, matrix in zip("ABCD" * finite, matrices, strict=False):
                _checks.real_array(name, matrix)
            return system
    return StateSpace(A, B, C, D, dt=system.dt)._remembering(system._origin)


def repeated(system: StateSpace, count: int) -> StateSpace:
    """Return `count` uncoupled copies of a system, each with its own inputs and outputs."""
    if not _is_known(system):
        copies = (jnp.kron(np.eye(count), M) for M in (system.A, system.B, system.C, system.D))
        return StateSpace(*copies, dt=system.dt)
    return StateSpace._of(Origin.of(system._source().exact.repeated(count)), system.dt)


def _is_known(tree: object) -> bool:
    """Whether every leaf is concrete, and can be read by this process."""
    return not is_traced(tree) and all(known_value(M) is not None for M in jax.tree.leaves(tree))


def require_single(name: str, system: StateSpace) -> None:
    if system.batch_shape:
        raise InputError(
            f"{name} is a stack of shape {system.batch_shape}, but one system is needed here. "
            "Index the stack, or use jax.vmap over an evaluator."
        )


def _optional(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"this conversion needs {package}: pip install {package}") from error
