"""MATLAB's v7.3 files, which are HDF5."""

import functools
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse

from jdromor._io.formats import variables
from jdromor._io.formats.matlab_v5 import checked
from jdromor._io.formats.variables import DENSE, SPARSE, TEXT, Matrix, Variable, Variables

_NUMERIC_CLASSES = {"double", "single", "logical", "sparse", "canonical empty"}


def list_variables(path: Path) -> Variables:
    found: Variables = {}
    with h5py.File(path, "r") as root:
        for name, node in _children(root).items():
            _walk(path, node, name, found, 0)
    return found


def _children(group: h5py.Group) -> dict[str, h5py.HLObject]:
    """Return a group's own members. Links to other files are not followed."""
    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in own if not name.startswith("#")}


def _class_of(node: h5py.HLObject) -> str:
    kind = node.attrs.get("MATLAB_class", b"")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _walk(path: Path, node: h5py.HLObject, name: str, found: Variables, depth: int) -> None:
    kind, members = _class_of(node), {}
    is_group, is_object = isinstance(node, h5py.Group), "MATLAB_object_decode" in node.attrs
    read = functools.partial(_read, path, node.ref)
    if is_object:
        found[name] = variables.non_numeric(path, name, kind)
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        found[name] = Variable(shape, SPARSE, read)
    elif is_group:
        members = _fields(node, name)
    elif is_object:
        return
    elif node.attrs.get("MATLAB_empty", 0):
        found[name] = variables.in_memory(np.zeros((0, 0)))
    elif kind in _NUMERIC_CLASSES or "int" in kind:  # MATLAB stores by columns
        found[name] = Variable(node.shape[::-1], DENSE, read)
    else:
        kind = TEXT if kind == "char" else kind
        found[name] = variables.non_numeric(path, name, kind, node.shape[::-1])
        members = _items(node, name, None) if kind == "cell" else {}
    for label, member in members.items() if depth < variables.MAX_DEPTH else ():
        _walk(path, member, label, found, depth + 1)


def _fields(group: h5py.Group, name: str) -> dict[str, h5py.HLObject]:
    """Return a struct's fields. In a struct array, each is a classless array of references."""
    fields: dict[str, h5py.HLObject] = {}
    for field, node in _children(group).items():
        if isinstance(node, h5py.Dataset) and node.dtype == h5py.ref_dtype and not _class_of(node):
            fields |= _items(node, name, field)
        else:
            fields[f"{name}.{field}"] = node
    return fields


def _items(references: h5py.Dataset, name: str, field: str | None) -> dict[str, h5py.HLObject]:
    count = references.size
    items = enumerate(np.ravel(references) if count <= variables.MAX_ITEMS else ())
    return {variables.member_name(name, i, count, field): references.file[one] for i, one in items}


def _read(path: Path, address: h5py.Reference) -> Matrix:
    with h5py.File(path, "r") as root:
        node = root[address]
        if isinstance(node, h5py.Dataset):
            return _numbers(node).T
        starts = np.asarray(node["jc"], np.int64)
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        if "data" not in node:
            return scipy.sparse.csc_array(shape)
        rows, values = np.asarray(node["ir"], np.int64), _numbers(node["data"])
    count = starts[-1]
    return checked(scipy.sparse.csc_array((values[:count], rows[:count], starts), shape))


def _numbers(dataset: h5py.Dataset) -> np.ndarray:
    values = np.asarray(dataset)
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
