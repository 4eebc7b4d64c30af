"""Turns on JAX's 64-bit mode without importing JAX, so that `jdromor --help` stays instant."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

from jdromor._errors import InputError

_VARIABLE = "JAX_ENABLE_X64"


def prefer_float64() -> None:
    """Enable float64 now, or as soon as JAX is imported, unless the user has chosen."""
    if _VARIABLE in os.environ:
        return
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _AfterJaxImport())


class _AfterJaxImport:
    """An import hook that enables float64. An environment variable would reach child processes."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        others = [one for one in sys.meta_path if name == "jax" and one is not self]
        spec = next(filter(None, (one.find_spec(name, path, target) for one in others)), None)
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_configure(module: ModuleType) -> None:
                execute(module)
                if self in sys.meta_path:
                    sys.meta_path.remove(self)
                    prefer_float64()

            spec.loader.exec_module = execute_and_configure  # type: ignore[method-assign]
        return spec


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
    """Turn off a caller's strict modes of JAX, which are meant for the caller's own code.

    A derivative rule is traced later than its function, so it needs this too.
    """
    import jax

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
