"""Lists of row, column and value with no header, as Abaqus and CalculiX write them."""

import functools
import re
from pathlib import Path

import numpy as np

from jdromor._errors import InputError, notify
from jdromor._io.formats.entries import LineFormat, read_entries, sparse_matrix
from jdromor._io.formats.variables import SPARSE, Matrix, Variable

_SUFFIX = re.compile(r"\.(mtx|(?P<calculix>sti|mas))\b", re.I)
_OPENING = re.compile(r"\s*1[ ,\t]+1[ ,\t]+[-+]?\d*\.[^\s,]*(\s*\n *(\d+[ ,\t]+){2}[^\s,]+){3}")
_FORMAT = LineFormat(3, (10**9, 10**9), separators=",")
_COMMENTS = re.compile(r"([^\S\n]*([*%#].*)?\n)*")


def is_list(path: Path, opening: str, may_be_square: bool) -> bool:
    """Tell a list by its suffix, or by first lines that a square table cannot have."""
    return bool(_SUFFIX.search(path.name) or (may_be_square and _OPENING.match(opening)))


def list_matrix(path: Path, opening: str, min_shape: tuple[int, int]) -> Variable:
    """Read a list, and mirror it if it fills one triangle of a square matrix.

    A list does not state its size, so the matrix is made at least as large as `min_shape`.
    """
    body = _COMMENTS.sub("", opening, count=1)
    if re.match(r" *(-?\d+ *, *\d+ *, *){2}\S", body) or "*USER ELEMENT" in opening.upper():
        raise InputError(
            f"{path} lists its entries by node and degree of freedom, which leaves their rows "
            "open. Export it from Abaqus with *MATRIX OUTPUT, FORMAT=COORDINATE."
        )
    table = read_entries(path, _FORMAT, 1 + opening.count("\n") - body.count("\n"))
    indices, largest = table[:, :2], table[:, :2].max(axis=0, initial=0).astype(int)
    if not len(table) or np.array_equal(table[0], [*largest, len(table) - 1]):
        raise InputError(f"{path} lacks the %%MatrixMarket line at its top. Export it again.")
    is_calculix = bool((suffix := _SUFFIX.search(path.name)) and suffix["calculix"])
    shape = tuple(np.maximum(largest, 0 if is_calculix else min_shape).tolist())
    sides = np.unique(np.sign(np.diff(indices)))
    is_triangle = shape[0] == shape[1] and np.count_nonzero(sides) == 1

    @functools.cache
    def read() -> Matrix:
        if not suffix:
            notify(f"{path} is taken as a list of row, column and value. End its name in .mtx.")
        if all(min_shape) and max(largest) < max(shape):
            notify(f"{path} has no entry after row {max(largest):,}; the rest is taken as zero.")
        if is_triangle and not is_calculix:
            notify(
                f"{path} lists one triangle only, so it is mirrored into a symmetric matrix. If "
                "the matrix is triangular, add an entry of 0 in the other triangle."
            )
        symmetry = "symmetric" if is_triangle else "general"
        return sparse_matrix(path, indices, table[:, 2], shape, symmetry)

    return Variable(shape, SPARSE, read)
