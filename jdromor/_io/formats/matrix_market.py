"""Matrix Market files, read strictly.

SciPy's reader takes 1,5 for 1 and -2.5D1 for -2.5, ignores surplus cells, and doubles an entry
that a symmetric file gives twice. Each would be a different model.
"""

import re
from pathlib import Path

import numpy as np

from jdromor._errors import InputError, notify
from jdromor._io.formats import text
from jdromor._io.formats.entries import LineFormat, read_entries, sparse_matrix
from jdromor._io.formats.variables import DENSE, SPARSE, Matrix, Variable

_BANNER = re.compile(
    r"\s*%%matrixmarket\s+matrix\s+(coordinate|array(?!\s+pattern))\s+"
    r"(real|double|(?:unsigned-)?integer|complex|pattern)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)(\s.*)?"
)


def list_matrix(path: Path) -> Variable:
    """Read the header now, and the entries when they are asked for."""
    lines = text.numbered(text.read_lines(path))
    number, line = next(lines)
    if not (banner := _BANNER.fullmatch(line.lower())):
        raise InputError(
            f"{path}, row {number}: {line[:80]!r} is not a known header. It should read like "
            "'%%MatrixMarket matrix coordinate real general'."
        )
    is_sparse, field, symmetry = banner[1] == "coordinate", banner[2], banner[3]
    number, line = next((pair for pair in lines if pair[1].lstrip()[0] != "%"), (number + 1, ""))
    if not re.fullmatch(rf"(\s*\+?\d{{1,15}}\b){{{2 + is_sparse}}}\s*", line):
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise InputError(f"{path}, row {number}: {line[:40]!r} should be the counts of {wanted}.")
    rows, columns, *stated = map(int, line.split())
    if symmetry != "general" and rows != columns:
        raise InputError(f"{path} is {symmetry}, but {rows} × {columns}. Declare it general.")
    shape, is_skew = (rows, columns), symmetry == "skew-symmetric"
    triangle = rows * (rows + 1) // 2 - rows * is_skew
    count = stated[0] if is_sparse else rows * columns if symmetry == "general" else triangle
    width = 2 * is_sparse + {"pattern": 0, "complex": 2}.get(field, 1)
    form = LineFormat(width, shape if is_sparse else (), "integer" in field)

    def read() -> Matrix:
        table = read_entries(path, form, number + 1)
        if len(table) != count:
            raise InputError(
                f"{path} has {len(table):,} entries, but its header calls for {count:,}. It may "
                "be truncated; export it again."
            )
        values = table[:, -2] + 1j * table[:, -1] if field == "complex" else table[:, -1]
        if field == "pattern":
            notify(f"{path} gives only the places of its entries, so each is taken as 1.")
            values = np.ones(count)
        if is_sparse:
            return sparse_matrix(path, table[:, :2], values, shape, symmetry)
        if symmetry == "general":
            return values.reshape(shape, order="F")
        lower = np.column_stack(np.triu_indices(rows, int(is_skew))[::-1]) + 1  # by columns
        return sparse_matrix(path, lower, values, shape, symmetry).toarray()

    return Variable(shape, SPARSE if is_sparse else DENSE, read)
