"""Compiles the solver's programs, which are long loops of many small kernels."""

import functools
import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import equinox as eqx
import jax

from jdromor._linalg.arrays import is_traced

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# With these settings such a program compiles in half the time, and runs as fast.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


def quickly_compiled(
    program: Callable[Arguments, Result], jit: Callable[..., Callable] = eqx.filter_jit
) -> Callable[Arguments, Result]:
    """Return `jit(program)`, with XLA settings that compile it sooner where JAX allows them.

    It does not allow them inside a transformation.
    """
    nested = jit(program)
    outermost = functools.cache(lambda: jit(program, compiler_options=_options()))

    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        # Inside a caller's jit even a new array is traced, whatever the arguments are.
        transformed = is_traced((arguments, jax.lax.iota(int, 1)))
        return (nested if transformed else outermost())(*arguments, **keywords)

    return call


@functools.cache
def _options() -> dict[str, bool | int] | None:
    """Return the settings, without any that the user has made in `XLA_FLAGS`."""
    options = {k: v for k, v in _CPU_OPTIONS.items() if k not in os.getenv("XLA_FLAGS", "")}
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # they are not in every release of XLA
        return None
    return options if jax.default_backend() == "cpu" else None
