"""What the formats for sparse matrices share: lines of indices and values, and one triangle."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse

from jdromor._errors import InputError, notify
from jdromor._io.formats import text
from jdromor._io.formats.cells import fortran_float


class LineFormat(NamedTuple):
    """What each line of entries holds: its indices first, and then its values."""

    width: int
    limits: tuple[int, ...]  # the largest value of each index
    is_whole: bool = False  # whether the values must be whole numbers too
    separators: str = ""  # what separates cells, besides spaces

    def faults(self, table: np.ndarray) -> np.ndarray:
        """Mark the cells that are not finite, not whole or not within their limits."""
        count = len(self.limits)
        wrong = ~np.isfinite(table)
        wrong[:, :count] |= (table[:, :count] < 1) | (table[:, :count] > self.limits)
        is_whole = self.is_whole | (np.arange(self.width) < count)
        return wrong | (is_whole & (table != np.floor(table)))


def read_entries(path: Path, form: LineFormat, start: int) -> np.ndarray:
    """Return a row of numbers for each line from line `start` on. A `%` begins a comment."""
    parts = [np.empty((0, form.width))]
    for first, block in text.read_blocks(path):
        for separator in form.separators:
            block = block.replace(separator, " ")
        lines = block.split("\n")[max(start - first, 0) :]
        if any(map(str.strip, lines)):
            parts.append(_parse(path, form, lines, max(start, first)))
    return np.concatenate(parts)


def _parse(path: Path, form: LineFormat, lines: list[str], first: int) -> np.ndarray:
    """NumPy parses a sound block. Any other is parsed cell by cell, so as to name the fault."""
    with contextlib.suppress(ValueError):
        table = np.loadtxt(lines, comments=None, ndmin=2)
        if table.shape[1] == form.width and not form.faults(table).any():
            return table
    rows = {n: cells for n, one in enumerate(lines, first) if (cells := one.split("%")[0].split())}
    for number, cells in rows.items():
        if len(cells) != form.width:
            raise InputError(
                f"{path}, row {number} has {len(cells)} cells, but each line should have "
                f"{form.width}. Correct it, or export the file again."
            )
    table = np.reshape([list(map(fortran_float, row)) for row in rows.values()], (-1, form.width))
    for row, column in np.argwhere(form.faults(table))[:1]:
        number, cells = list(rows.items())[row]
        cause = f"{cells[column][:40]!r} is not a number of the kind that belongs there"
        if column < len(form.limits) and table[row, column].is_integer():
            cause = f"the index {cells[column]} is not from 1 to {form.limits[column]:,}"
        raise InputError(f"{path}, row {number}, column {column + 1}: {cause}. Correct it.")
    return table


def sparse_matrix(
    path: Path, indices: np.ndarray, values: np.ndarray, shape: tuple[int, ...], symmetry: str
) -> scipy.sparse.csc_array:
    """Build a matrix from its entries, and mirror them unless `symmetry` is "general".

    `indices` has a row for each entry, with its row and its column counted from 1.
    """
    rows, columns = indices.T.astype(np.int64) - 1
    if symmetry == "skew-symmetric" and values[rows == columns].any():
        raise InputError(f"{path} is skew-symmetric, but has a diagonal. Declare it general.")
    counts = scipy.sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape)
    if symmetry != "general":
        for place in np.transpose(scipy.sparse.tril(counts * counts.T, -1).nonzero())[:1] + 1:
            raise InputError(
                f"{path} is {symmetry}, but gives both {tuple(place.tolist())} and its mirror "
                "image. Keep one triangle, or declare it general."
            )
        off = rows != columns
        mirrored = values[off].conj() if symmetry == "hermitian" else values[off]
        values = np.append(values, -mirrored if symmetry == "skew-symmetric" else mirrored)
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
    for place in np.transpose((counts > 1).nonzero())[:1] + 1:
        notify(f"{path} repeats entries, such as {tuple(place.tolist())}; they add up.")
    return scipy.sparse.csc_array((values, (rows, columns)), shape)
