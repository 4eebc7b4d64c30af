"""A covariance from a file, or typed on the command line."""

import os
import re

import numpy as np

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._io.formats.matrices import Request, list_matrix
from jdromor._io.paths import as_path
from jdromor._limits import check_size
from jdromor._types import Numbers


def read_covariance(
    source: str, decimal: str | None = None, sheet: str | None = None, size: int | None = None
) -> np.ndarray:
    """A single row or column is the diagonal. Typed rows are separated by semicolons.

    `size` is the expected one. It only tells the diagonal 1,2 from the number 1,2.
    """
    path = as_path(source)
    given: Numbers
    if not os.path.exists(path) and re.fullmatch(r"([-+\d.,;eE\s\[\]]|nan|inf)*", source, re.I):
        given = _typed(source)
    else:
        request = Request(("q", "covariance"), decimal, True, sheet=sheet)
        stored, _ = list_matrix(path, request)
        if size == 2 and stored.size == 1 and decimal is None:
            stored, _ = list_matrix(path, request._replace(decimal="."))
        check_size(f"the covariance in {path}", stored.shape)
        given = stored.read()
    values = np.atleast_2d(_checks.real_array("covariance", given))
    if values.ndim != 2 or not (1 in values.shape or len(set(values.shape)) == 1):
        raise InputError(
            f"the covariance in {path} has shape {values.shape}; give one square matrix, or its "
            "diagonal. Look for a header row or an index column of numbers."
        )
    return np.diag(values.ravel()) if 1 in values.shape else values


def _typed(source: str) -> list[list[float]]:
    try:
        rows = source.strip("[] ").split(";")
        return [[float(cell) for cell in re.split(r"\s*,\s*|\s+", row.strip())] for row in rows]
    except ValueError:
        raise InputError(
            f"covariance is {source!r}; give a file, a diagonal as 0.01,1,1, or rows as '2,1;1,2'."
        ) from None
