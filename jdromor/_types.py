"""What callers may pass. Imports nothing heavy."""

import os
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias, runtime_checkable


@runtime_checkable
class Shaped(Protocol):
    """A NumPy, JAX, pandas or SciPy sparse array."""

    @property
    def shape(self) -> tuple[int, ...]: ...


Numbers: TypeAlias = "float | Shaped | Sequence[Numbers]"
"""A number, an array, or nested lists of either."""

PathLike: TypeAlias = str | os.PathLike[str]

Progress: TypeAlias = Callable[[str], None]
"""Called with a short description as each stage begins."""
