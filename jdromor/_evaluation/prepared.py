"""The work that depends on the full system alone."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdromor._errors import InputError
from jdromor._evaluation.analysis import Analysis, known_matrices
from jdromor._linalg import doubling
from jdromor._linalg.arrays import is_traced, to_device
from jdromor._linalg.normal_form import Triple, normal_form, steady_gain
from jdromor._linalg.tabulated import Tabulated, tabulated
from jdromor._precision import require_float64
from jdromor._systems import cayley
from jdromor._systems.foreign import SystemLike, as_state_space
from jdromor._systems.stand_in import StandIn
from jdromor._systems.state_space import StateSpace, require_single


class Constants(NamedTuple):
    """What the evaluators need of the system. Never differentiated."""

    normal: Tabulated
    gain: Array  # of the discrete image at z = 1
    shift: Array | None
    stable: Array


@jax.tree_util.register_pytree_node_class
class Prepared:
    """The result of `prepare`. Pass it wherever a system is expected, also through `jax.jit`."""

    def __init__(
        self,
        system: StateSpace,
        constants: Constants,
        traced: bool,
        analysis: Analysis | None = None,
    ) -> None:
        self.system = system
        self._constants = constants
        self._traced = traced
        self._analysis = analysis

    def __repr__(self) -> str:
        return f"Prepared({self.system!r})"

    def tree_flatten(self) -> tuple[tuple[StateSpace, Constants], bool]:
        return (self.system, self._constants), self._traced

    @classmethod
    def tree_unflatten(cls, traced: bool, children: tuple[StateSpace, Constants]) -> Prepared:
        return cls(*children, traced)


System: TypeAlias = SystemLike | Prepared
"""Anything that may stand for the full system."""


def prepare(system: System) -> Prepared:
    """Do once the O(n³) work on a stable system, so that each model then costs O(n² r).

    Every evaluator and reducer takes the result in place of the system. To differentiate with
    respect to the system, call `prepare` inside the differentiated function, or not at all.
    """
    if isinstance(system, Prepared):
        if not system._traced and is_traced(system):
            _refuse_derivative(system.system)
        return system
    system = system_of(system)
    if known_matrices(system) is None:
        return Prepared(system, _trace_constants(jax.lax.stop_gradient(system)), traced=True)
    analysis = Analysis(StandIn(system))
    normal = analysis.form.triple
    shift = None if analysis.shift is None else np.asarray(analysis.shift)
    constants = Constants(*to_device((tabulated(normal), steady_gain(normal), shift, True)))  # type: ignore[arg-type]
    return Prepared(system, constants, is_traced(system), analysis)


@jax.custom_jvp
def _refuse_derivative(system: StateSpace) -> tuple[()]:
    """Does nothing, unless it is differentiated. The alternative is a silent zero."""
    return ()


@_refuse_derivative.defjvp
def _(primals: tuple, tangents: tuple) -> tuple:
    raise InputError(
        "a prepared system is a constant and has no derivative. Differentiate with respect to "
        "the StateSpace, and call prepare inside the function."
    )


def system_of(system: System) -> StateSpace:
    """One `StateSpace`, from anything that may stand for a system."""
    system = system.system if isinstance(system, Prepared) else as_state_space(system)
    require_single("system", system)
    return system


def analyse(system: System, caller: str, *, certifies: bool = True) -> Analysis:
    """The analysis of a system, for functions that run outside JAX's transformations."""
    if certifies:
        require_float64(caller)
    if isinstance(system, Prepared) and system._analysis is not None:
        return system._analysis
    plain = system_of(system)
    require_concrete(plain, caller)
    analysis = Analysis(StandIn(plain))
    if isinstance(system, Prepared):
        system._analysis = analysis
    return analysis


def require_concrete(tree: object, caller: str) -> None:
    if is_traced(tree):
        raise InputError(
            f"{caller} needs actual values, so it cannot run under jit, vmap or grad. Call it "
            "outside them (it takes batches of balls), and use worst_case inside."
        )


@jax.jit
def _trace_constants(system: StateSpace) -> Constants:
    shift = None if system.dt > 0 else cayley.estimate_shift(system.A)
    image = cayley.to_discrete(Triple(system.A, system.B, system.C), shift)
    stable = doubling.decay(image.A).stable
    image = jax.tree.map(lambda matrix: jnp.where(stable, matrix, 0), image)
    normal = normal_form(image).triple
    return Constants(Tabulated(normal, None), steady_gain(image), shift, jnp.asarray(stable))
