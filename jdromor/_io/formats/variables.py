"""The variables of a file. Each is listed with its shape, and read only when it is asked for."""

import math
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

import numpy as np

from jdromor._errors import InputError

if TYPE_CHECKING:
    import scipy.sparse

Matrix: TypeAlias = "np.ndarray | scipy.sparse.sparray"
Item = TypeVar("Item")

DENSE, SPARSE, TEXT = "dense", "sparse", "text"
MAX_DEPTH = 8  # structs and cells that are nested deeper are not looked into
MAX_ITEMS = 10_000  # nor is a longer cell or struct array


class Variable(NamedTuple):
    """What a file's header says of one variable, and the function that reads its value."""

    shape: tuple[int, ...]
    kind: str  # DENSE, SPARSE, TEXT, or a class such as "cell" or "ss"
    read: Callable[[], Matrix]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.kind in (DENSE, SPARSE)

    @property
    def side(self) -> int:
        """The larger of the numbers of rows and columns."""
        return max(self.shape[-2:], default=1)

    def is_square(self, side: int) -> bool:
        return self.shape[-2:] == (side, side) or self.size == side == 1


Variables: TypeAlias = dict[str, Variable]
"""Variables by their full names, as MATLAB writes them: `A`, `plant.A`, `runs(2).u`, `m{1}.A`."""


def in_memory(value: Matrix) -> Variable:
    return Variable(value.shape, DENSE if isinstance(value, np.ndarray) else SPARSE, lambda: value)


def non_numeric(path: Path, name: str, kind: str, shape: tuple[int, ...] = (1, 1)) -> Variable:
    """Return a variable that can be listed, but raises an error if it is read."""

    def refuse() -> Matrix:
        raise InputError(f"{name} in {path} is of the kind {kind!r}; save it as a matrix.")

    return Variable(shape, kind, refuse)


def member_name(name: str, index: int, count: int, field: str | None = None) -> str:
    """Name a field of element `index` of `count` structs, or without `field` an item of a cell."""
    if field is None:
        return f"{name}{{{index + 1}}}"
    return f"{name}.{field}" if count == 1 else f"{name}({index + 1}).{field}"


def scope_of(name: str) -> str:
    """Return the struct that holds a variable, or "" at the top level."""
    return name.rpartition(".")[0]


def field_of(name: str) -> str:
    return name.rpartition(".")[2]


def array_names(variables: Variables) -> list[str]:
    return [name for name, one in variables.items() if one.is_numeric and one.size]


def listing(names: Collection[str]) -> str:
    """Join the first few names, for a message."""
    return ", ".join([*names][:12] + ["…"] * (len(names) > 12)) or "nothing"


def preferred(items: Iterable[Item], *preferences: Callable[[Item], object]) -> list[Item]:
    """Keep the items that meet each preference in turn, skipping any preference that none meets."""
    kept = list(items)
    for preference in preferences:
        kept = list(filter(preference, kept)) or kept
    return kept


def choose_array(
    path: Path,
    variables: Variables,
    name: str | None,
    usual_names: tuple[str, ...],
    is_likely: Callable[[str], bool] = bool,
) -> str:
    """Return the array called `name`, or the one with a usual name, or the only likely one."""
    arrays = array_names(variables)
    if name is not None:
        inside = [one for one in arrays if one.startswith(f"{name}.")]
        if name not in arrays and not inside:
            raise InputError(f"{path} has no array {name!r}. Choose one of {listing(arrays)}.")
        arrays = [name] if name in arrays else inside
    arrays = preferred(
        arrays,
        lambda one: one.lower() in usual_names,
        is_likely,
        lambda one: "." not in one and "{" not in one,
        lambda one: field_of(one).lower() in (*usual_names, "values"),  # Simulink's name
    )
    if not arrays:
        found = listing([f"{one} ({variable.kind})" for one, variable in variables.items()])
        raise InputError(f"{path} holds {found}, but no array of numbers. Save one, as a matrix.")
    if len(arrays) > 1:
        raise InputError(
            f"{path} holds {listing(arrays)}. Save just the one array, name it {usual_names[0]}, "
            "or choose it with --sheet (in Python, sheet=)."
        )
    return arrays[0]
