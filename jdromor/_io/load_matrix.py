"""Reading one matrix: any matrix from a file, or a covariance from a file or the command line."""

import os
import re

import numpy as np
import scipy.sparse

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._io.formats.matrices import Hints, list_matrix
from jdromor._io.formats.variables import Matrix
from jdromor._io.paths import as_path
from jdromor._limits import check_size
from jdromor._types import Numbers, PathLike


def load_matrix(path: PathLike, *, decimal: str | None = None, sheet: str | None = None) -> Matrix:
    """Read one real matrix from a file.

    The file may be Matrix Market, Harwell–Boeing (ANSYS), a list of row, column and value (Abaqus,
    CalculiX), delimited text, a workbook, `.npy`, `.npz`, `.mat` or Octave's text. A format that
    stores one triangle of a symmetric matrix gives the whole matrix.

    Args:
        path: The file.
        decimal: "." or ",", for a text file that leaves it open.
        sheet: The sheet or the variable to read, if the file holds several.

    Returns:
        A `scipy.sparse.csc_array` if the file stores the matrix as sparse, and otherwise a NumPy
        array. Either has two axes and holds float64.
    """
    path = as_path(path)
    matrix = list_matrix(path, Hints((path.stem.lower(),), decimal, None, sheet=sheet))[0].read()
    if matrix.ndim > 2:
        raise InputError(f"{path} holds an array of shape {matrix.shape}; save one matrix.")
    if isinstance(matrix, np.ndarray):
        return np.atleast_2d(_checks.real_array(str(path), matrix))
    matrix.data = _checks.real_array(f"the entries of {path}", matrix.data)
    return scipy.sparse.csc_array(matrix)


def read_covariance(
    source: str, decimal: str | None = None, sheet: str | None = None, size: int | None = None
) -> np.ndarray:
    """Read a covariance from a file, or as typed, with semicolons between its rows.

    A single row or column is the diagonal. `size` is the expected number of rows, and only serves
    to tell the diagonal 1,2 from the number 1,2.
    """
    path = as_path(source)
    given: Numbers
    if not os.path.exists(path) and re.fullmatch(r"([-+\d.,;eE\s\[\]]|nan|inf)*", source, re.I):
        try:
            rows = source.strip("[] ").split(";")
            given = [list(map(float, re.split(r"\s*,\s*|\s+", row.strip()))) for row in rows]
        except ValueError:
            remedy = "give a file, a diagonal as 0.01,1,1, or rows as '2,1;1,2'"
            raise InputError(f"covariance is {source!r}; {remedy}.") from None
    else:
        hints = Hints(("q", "covariance"), decimal, True, sheet=sheet)
        variable, _ = list_matrix(path, hints)
        if size == 2 and variable.size == 1 and decimal is None:
            variable, _ = list_matrix(path, hints._replace(decimal="."))
        check_size(f"the covariance in {path}", variable.shape)
        given = variable.read()
    values = np.atleast_2d(_checks.real_array("covariance", given))
    if values.ndim != 2 or not (1 in values.shape or len(set(values.shape)) == 1):
        raise InputError(
            f"the covariance in {path} has shape {values.shape}; give one square matrix, or its "
            "diagonal. Look for a header row or an index column of numbers."
        )
    return np.diag(values.ravel()) if 1 in values.shape else values
