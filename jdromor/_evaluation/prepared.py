"""The work that depends on the full system alone."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._evaluation.full_order import FINE, ROUGH, FullOrderModel
from jdromor._linalg import doubling, implicit
from jdromor._linalg.arrays import is_traced, to_device
from jdromor._linalg.normal_form import Triple, normal_form, steady_gain
from jdromor._linalg.tabulated import Tabulated, tabulated
from jdromor._precision import standard_promotion
from jdromor._systems import cayley
from jdromor._systems.foreign import SystemLike, as_system
from jdromor._systems.matrices import known_matrices
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace, require_single
from jdromor._types import Progress


class Constants(NamedTuple):
    """What the evaluators need of the system, in discrete time. It is never differentiated."""

    normal: Tabulated
    gain: Array  # of the discrete equivalent at z = 1
    shift: Array | None
    stable: Array
    source: tuple[Array, Array, Array] | None = None  # the A, B and C that these were made from


@jax.tree_util.register_pytree_node_class
class Prepared:
    """The result of `prepare`. Pass it wherever a system is expected, also through `jax.jit`.

    Attributes:
        system: The dense system that the evaluators use. For a sparse one, it is the compression.
    """

    def __init__(
        self,
        system: StateSpace,
        constants: Constants,
        traced: bool,
        compressed: bool = False,
        full: FullOrderModel | None = None,
    ) -> None:
        self.system = system
        self._constants = constants
        self._traced, self._compressed = traced, compressed
        self._full = full

    def __repr__(self) -> str:
        return f"Prepared({self.system if self._full is None else self._full.given!r})"

    def tree_flatten(self) -> tuple[tuple[StateSpace, Constants], tuple[bool, bool]]:
        return (self.system, self._constants), (self._traced, self._compressed)

    @classmethod
    def tree_unflatten(
        cls, flags: tuple[bool, bool], children: tuple[StateSpace, Constants]
    ) -> Prepared:
        return cls(*children, *flags)


System: TypeAlias = SystemLike | Prepared
"""Anything that may stand for the full system."""


def prepare(
    system: System, *, accuracy: float = FINE, progress: Progress | None = None
) -> Prepared:
    """Do once the O(n³) work on a stable system, so that each model then costs O(n² r).

    To differentiate with respect to the system, call `prepare` inside the differentiated function,
    or not at all.

    Args:
        system: The full system.
        accuracy: A `SparseSystem` is compressed until what is left out is at most this share of the
            RMS output. The evaluators neglect that remainder. The certificates cover it, and
            compress further if it would loosen them.
        progress: Called with a short description as each stage of a compression begins.

    Returns:
        A `Prepared`, which every evaluator and reducer takes in place of the system.
    """
    if isinstance(system, Prepared):
        return _rechecked(system)
    accuracy, given = _checks.fraction("accuracy", accuracy, "1e-7"), system_of(system)
    if isinstance(given, StateSpace) and known_matrices(given) is None:
        return Prepared(given, _trace_constants(jax.lax.stop_gradient(given)), traced=True)
    return prepared_from(FullOrderModel.of(given, accuracy, _checks.reporter(progress)))


def _rechecked(prepared: Prepared) -> Prepared:
    """Guard against a `Prepared` whose system has been edited as a pytree, or is differentiated."""
    system, constants = prepared.system, prepared._constants
    if prepared._full is not None or constants.source is None:
        return prepared
    matrices = system.A, system.B, system.C
    if not is_traced(prepared):
        same = all(map(np.array_equal, matrices, constants.source))
        return prepared if same else prepare(system_of(prepared))
    if not prepared._traced:
        implicit.without_derivative(
            system,
            "a prepared system is a constant and has no derivative. Differentiate with respect "
            "to the StateSpace, and call prepare inside the function.",
        )
    unedited = jnp.array(list(map(jnp.array_equal, matrices, constants.source))).all()
    constants = constants._replace(stable=constants.stable & unedited)
    return Prepared(system, constants, prepared._traced, prepared._compressed)


def prepared_from(full: FullOrderModel) -> Prepared:
    normal = full.form.triple
    shift = None if full.shift is None else np.asarray(full.shift)
    tables = tabulated(normal, full.powers.T)
    constants = Constants(*to_device((tables, steady_gain(normal), shift, True)))  # type: ignore[arg-type]
    if not is_traced(full.system):
        constants = constants._replace(source=(full.system.A, full.system.B, full.system.C))
    return Prepared(full.system, constants, is_traced(full.system), full.is_compressed, full)


def system_of(system: System) -> StateSpace | SparseSystem:
    """Return the one `StateSpace` or `SparseSystem` that a `system` argument describes."""
    if not isinstance(system, Prepared):
        given = as_system(system)
    elif system._full is not None:
        given = system._full.given
    elif not system._compressed:
        given = system.system
    else:
        raise InputError(
            "this prepared sparse system has passed through JAX, which keeps only its compression. "
            "Here, pass the object that prepare returned."
        )
    if isinstance(given, StateSpace):
        require_single("system", given)
    return given


def full_order_model(
    system: System, caller: str, progress: Progress | None = None, accuracy: float = ROUGH
) -> FullOrderModel:
    """Return the analysed system, for a `caller` that runs outside JAX's transformations."""
    if isinstance(system, Prepared) and system._full is not None:
        return system._full
    given = system_of(system)
    require_concrete(given, caller)
    return FullOrderModel.of(given, accuracy, progress)


def dense_form(system: System) -> StateSpace:
    """Return the system itself, or the compression of a sparse one."""
    if isinstance(system, Prepared):
        return system.system
    given = system_of(system)
    return given if isinstance(given, StateSpace) else FullOrderModel.of(given, FINE).system


def require_concrete(tree: object, caller: str) -> None:
    if is_traced(tree):
        raise InputError(
            f"{caller} needs actual values, so it cannot run under jit, vmap or grad. Call it "
            "outside them (it takes batches of balls), and use worst_case inside."
        )


@jax.jit
@standard_promotion()
def _trace_constants(system: StateSpace) -> Constants:
    """Compute the evaluators' constants for a system whose values are not known."""
    shift = None if system.dt > 0 else cayley.estimate_shift(system.A)
    discrete = cayley.to_discrete(Triple(system.A, system.B, system.C), shift)
    stable = doubling.decay(discrete.A).stable
    discrete = jax.tree.map(lambda matrix: jnp.where(stable, matrix, 0), discrete)
    normal = normal_form(discrete).triple
    return Constants(tabulated(normal), steady_gain(discrete), shift, jnp.asarray(stable))
