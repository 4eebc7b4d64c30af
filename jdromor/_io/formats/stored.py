"""The variables of a file: each listed with its shape, and read only when it is asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from jdromor._errors import InputError

if TYPE_CHECKING:
    import scipy.sparse

Matrix: TypeAlias = "np.ndarray | scipy.sparse.sparray"

DENSE, SPARSE, TEXT = "dense", "sparse", "text"
MAX_DEPTH = 8
MAX_ITEMS = 10_000  # a longer cell or struct array is not looked into


class Stored(NamedTuple):
    shape: tuple[int, ...]
    kind: str  # DENSE, SPARSE, TEXT, or a class such as "cell" or "ss"
    read: Callable[[], Matrix]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.kind in (DENSE, SPARSE)


Variables: TypeAlias = dict[str, Stored]
"""By full name, as MATLAB writes it: `A`, `plant.A`, `runs(2).u`, `models{1}.A`."""


def in_memory(value: Matrix) -> Stored:
    return Stored(value.shape, DENSE if isinstance(value, np.ndarray) else SPARSE, lambda: value)


def opaque(path: Path, name: str, kind: str, shape: tuple[int, ...] = (1, 1)) -> Stored:
    def refuse() -> Matrix:
        raise InputError(f"{name} in {path} is of the kind {kind!r}; save it as a matrix.")

    return Stored(shape, kind, refuse)


def element_name(name: str, index: int, count: int) -> str:
    """Of an element of a struct array, counted from 0 down the columns."""
    return name if count == 1 else f"{name}({index + 1})"


def listing(names: Collection[str]) -> str:
    return ", ".join([*names][:12] + ["…"] * (len(names) > 12)) or "nothing"


def choose_array(
    path: Path,
    variables: Variables,
    name: str | None,
    usual_names: tuple[str, ...],
    is_lesser: Callable[[str], bool] = lambda _: False,
) -> str:
    """The array of that name, or of a usual name, or the only one that is not lesser."""
    arrays = [one for one, stored in variables.items() if stored.is_numeric and stored.size]
    if name is not None:
        inside = [one for one in arrays if one.startswith(f"{name}.")]
        if name not in arrays and not inside:
            raise InputError(f"{path} has no array {name!r}. Choose one of {listing(arrays)}.")
        arrays = [name] if name in arrays else inside
    preferences: list[Callable[[str], bool]] = [
        lambda one: one.lower() in usual_names,
        lambda one: not is_lesser(one),
        lambda one: "." not in one and "{" not in one,
        lambda one: one.rpartition(".")[2].lower() in (*usual_names, "values"),  # Simulink's
    ]
    for is_preferred in preferences:
        arrays = list(filter(is_preferred, arrays)) or arrays
    if not arrays:
        found = listing([f"{one} ({stored.kind})" for one, stored in variables.items()])
        raise InputError(f"{path} holds {found}, but no array of numbers. Save one, as a matrix.")
    if len(arrays) > 1:
        raise InputError(
            f"{path} holds {listing(arrays)}. Save just the one array, name it {usual_names[0]}, "
            "or choose it with --sheet (in Python, sheet=)."
        )
    return arrays[0]


def real_values(name: str, value: Matrix) -> np.ndarray:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and np.isfinite(value).all():
        return value.astype(float, copy=False)
    from jdromor import _checks  # slow to import, and seldom needed

    return np.asarray(_checks.real_array(name, value))
