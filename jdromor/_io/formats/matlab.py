"""MATLAB files, v4 to v7.3, and the `ss` objects in them."""

import functools
import re
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

from jdromor._errors import InputError
from jdromor._io.formats import matlab_v5, variables
from jdromor._io.formats.variables import DENSE, SPARSE, TEXT, Matrix, Variable, Variables
from jdromor._io.paths import reading

MODEL_CLASSES = ("ss", "sparss", "tf", "zpk", "idss", "idtf", "pid", "genss", "uss")


def list_variables(path: Path) -> Variables:
    def read_v4(name: str) -> Matrix:
        return matlab_v5.checked(scipy.io.loadmat(str(path), variable_names=[name])[name])

    major = scipy.io.matlab.matfile_version(str(path))[0]
    if major == 2:
        from jdromor._io.formats import matlab_v73  # h5py is slow to import

        return matlab_v73.list_variables(path)
    if major == 1:
        return matlab_v5.list_variables(path)
    kinds = {"sparse": SPARSE, "char": TEXT}
    return {
        name: Variable(tuple(shape), kinds.get(kind, DENSE), functools.partial(read_v4, name))
        for name, shape, kind in scipy.io.whosmat(str(path))
    }


def open_object(path: Path, listed: Variables, name: str) -> Variables:
    """Return the matrices, period and delays of an `ss` object, as the fields of a struct."""
    kind = listed[name].kind
    # Objects from Octave and early MATLAB show their fields; later ones need decoding.
    fields = {k: v for k, v in listed.items() if k.startswith(f"{name}.")}
    remedy = ""
    if not fields and kind in ("ss", "sparss"):
        try:
            fields = {k: v for k, v in _decoded(path, name).items() if k.startswith(f"{name}.")}
        except ImportError:
            remedy = " without mat-io. Run pip install mat-io (it is the extra .[matlab])"
    found = {}
    for field, value in fields.items():
        field = re.sub(r"^\.(lti\.|Data_\.)?|\{1\}$", "", field.removeprefix(name))
        field = re.sub(r"^Delay\.(\w+)$", r"\1Delay", field)
        field = "Ts" if field == "tsam" else field.upper() if len(field) == 1 else field
        if value.is_numeric and re.fullmatch(r"[A-E]|Ts|\w+Delay", field, re.I):
            found[f"{name}.{field}"] = value
    if kind not in ("ss", "sparss") or not {f"{name}.A", f"{name}.Ts"} <= set(found):
        raise InputError(
            f"{path} holds {name} as an object of class {kind}, which cannot be read{remedy}. "
            f"{'Or export' if remedy else 'Export'} one model from MATLAB or Octave with: "
            f"[A,B,C,D,Ts] = ssdata({name}); save('model.mat','A','B','C','D','Ts','-v7')"
        )
    # An internal delay adds a channel to B and C, even if its length is zero.
    if (inner := found.get(f"{name}.InternalDelay")) and inner.size:
        found[f"{name}.InternalDelay"] = variables.in_memory(np.ones(1))
    return found


def _decoded(path: Path, name: str) -> Variables:
    """Decode with mat-io the top-level variable that holds a `classdef` object."""
    import matio

    top = re.split(r"[.({]", name)[0]
    try:
        with reading(path, "MATLAB file"):
            contents = matio.load_from_mat(str(path), variable_names=[top], raw_data=True)
            return _flattened(top, contents[top], 0)
    except InputError:  # the format is not published, so the fault may well be the decoder's
        return {}


def _flattened(name: str, value: object, depth: int) -> Variables:
    """List the arrays inside a decoded value by their full names."""
    is_array = isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
    if is_array or scipy.sparse.issparse(value):
        return {name: variables.in_memory(matlab_v5.checked(value))}
    parts: dict[str, object] = {}
    if isinstance(properties := getattr(value, "properties", None), dict):
        parts = {f"{name}.{key}": item for key, item in properties.items()}
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype.hasobject):
        for index, item in enumerate(value.ravel(order="F")):
            for field in value.dtype.names or [None]:
                label = variables.member_name(name, index, value.size, field)
                parts[label] = item if field is None else item[field]
    found: Variables = {}
    for label, item in parts.items() if depth < 2 * variables.MAX_DEPTH else ():
        found |= _flattened(label, item, depth + 1)
    return found
