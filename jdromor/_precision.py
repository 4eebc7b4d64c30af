"""Turns on JAX's 64-bit mode without importing JAX, so that `jdromor --help` stays instant."""

import contextlib
import os
import sys
from collections.abc import Iterator

from jdromor._errors import InputError

_VARIABLE = "JAX_ENABLE_X64"
_variable_is_ours = False


def prefer_float64() -> None:
    """Enable float64 now, or as soon as JAX is imported, unless the user has chosen."""
    global _variable_is_ours
    if _VARIABLE in os.environ:
        return
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ[_VARIABLE] = "1"
        _variable_is_ours = True


def restore_environment() -> None:
    """Once JAX has read our variable, keep it from reaching the user's child processes."""
    global _variable_is_ours
    if _variable_is_ours and "jax" in sys.modules:
        os.environ.pop(_VARIABLE, None)
        _variable_is_ours = False


def require_float64(caller: str) -> None:
    import jax

    if jax.dtypes.canonicalize_dtype("float64") != "float64":
        raise InputError(
            f"{caller} certifies its result, which needs float64, but JAX is in 32-bit mode. "
            f"Set {_VARIABLE}=1, or call jax.config.update('jax_enable_x64', True) before "
            "building the system."
        )


@contextlib.contextmanager
def standard_promotion() -> Iterator[None]:
    """For our traced code: a caller's strict modes of JAX are meant for the caller's own.

    A derivative rule is traced later than its function, so it needs this too.
    """
    import jax

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
