"""MATLAB files, v4 to v7.3, as nested dictionaries."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

Wanted = Callable[[str, tuple[int, ...]], bool]
"""Given a variable's name and shape: whether to read it. It may refuse by raising."""

_MAX_DEPTH = 4
_NUMERIC_CLASSES = {"double", "single", "logical", "sparse"}


class MatlabObject(NamedTuple):
    """An instance of a MATLAB class, whose contents only MATLAB can read."""

    kind: str


def read_matlab(path: Path, wanted: Wanted) -> dict[str, Any]:
    with path.open("rb") as stream:
        major = scipy.io.matlab.matfile_version(stream)[0]
    return read_hdf5(path, wanted) if major == 2 else _read_classic(path, wanted)


def _read_classic(path: Path, wanted: Wanted) -> dict[str, Any]:
    with warnings.catch_warnings(), path.open("rb") as stream:
        # Each object is stored under the same name, which SciPy warns of.
        warnings.simplefilter("ignore", scipy.io.matlab.MatReadWarning)
        try:
            listing = scipy.io.whosmat(stream)
        except TypeError:  # an object has no shape to list
            listing = []
        for name, shape, _ in listing:
            wanted(name, shape)
        stream.seek(0)
        contents = scipy.io.loadmat(stream)
    return _convert({k: v for k, v in contents.items() if not k.startswith("__")}, wanted, 0)


def _convert(fields: dict[str, Any], wanted: Wanted, depth: int) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in fields.items():
        if isinstance(value, scipy.io.matlab.MatlabOpaque):
            words = [one.decode() if isinstance(one, bytes) else one for one in value.flat[0]]
            words = [word for word in words if isinstance(word, str) and word]
            found[words[0] if name == "None" else name] = MatlabObject(words[-1])
        elif isinstance(value, scipy.io.matlab.MatlabObject):
            found[name] = MatlabObject(value.classname)
        elif scipy.sparse.issparse(value):
            if wanted(name, value.shape):
                found[name] = _checked(scipy.sparse.csc_array(value))
        elif not isinstance(value, np.ndarray):
            raise ValueError(f"the variable {name} is damaged")
        elif value.dtype.names and depth < _MAX_DEPTH:
            for index, record in enumerate(value.ravel(order="F"), 1):
                inner = {field: record[field] for field in value.dtype.names}
                label = name if value.size == 1 else f"{name}({index})"
                found[label] = _convert(inner, wanted, depth + 1)
        elif wanted(name, value.shape):
            found[name] = value
    return found


def _checked(matrix: Any) -> Any:
    matrix.check_format(full_check=True)  # damaged indices would otherwise crash the process
    return matrix


def read_hdf5(path: Path, wanted: Wanted) -> dict[str, Any]:
    import h5py

    with h5py.File(path, "r") as root:
        return _read_group(root, wanted, 0)


def _read_group(group: Any, wanted: Wanted, depth: int) -> dict[str, Any]:
    import h5py

    found: dict[str, Any] = {}
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if "MATLAB_object_decode" in node.attrs:
            found[name] = MatlabObject(kind)
        elif "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            if wanted(name, shape):
                found[name] = _read_sparse(node, shape)
        elif isinstance(node, h5py.Group):
            if depth < _MAX_DEPTH:
                found[name] = _read_group(node, wanted, depth + 1)
        elif kind not in _NUMERIC_CLASSES and "int" not in kind:
            continue
        elif node.attrs.get("MATLAB_empty", 0):
            found[name] = np.zeros((0, 0))
        elif wanted(name, node.shape[::-1]):  # MATLAB stores by columns
            found[name] = _numbers(node).T
    return found


def _numbers(dataset: Any) -> np.ndarray:
    values = np.asarray(dataset)
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _read_sparse(node: Any, shape: tuple[int, int]) -> Any:
    if "data" not in node:
        return scipy.sparse.csc_array(shape)
    starts = np.asarray(node["jc"], np.int64)
    rows, values = np.asarray(node["ir"], np.int64), _numbers(node["data"])
    return _checked(
        scipy.sparse.csc_array((values[: starts[-1]], rows[: starts[-1]], starts), shape)
    )
