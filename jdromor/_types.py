"""What callers may pass, and what they get. Imports nothing heavy."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias, Union, runtime_checkable

if TYPE_CHECKING:
    import numpy as np


@runtime_checkable
class Shaped(Protocol):
    """A NumPy, JAX, pandas or SciPy sparse array."""

    @property
    def shape(self) -> tuple[int, ...]: ...


Numbers: TypeAlias = float | Shaped | Sequence["Numbers"]
"""A number, an array, or nested lists of either."""

Figure: TypeAlias = Union[float, "np.ndarray"]
"""A float for one ball, and an array with the batch axes for a batch."""

PathLike: TypeAlias = str | os.PathLike[str]

Progress: TypeAlias = Callable[[str], None]
"""Called with a short description as each stage begins."""
