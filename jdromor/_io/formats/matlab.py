"""MATLAB files, v4 to v7.3, and the `ss` objects in them."""

import functools
import re
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

from jdromor._errors import InputError
from jdromor._io.formats import matlab_v5, stored
from jdromor._io.formats.stored import DENSE, SPARSE, TEXT, Matrix, Stored, Variables
from jdromor._io.paths import reading

_MODEL_CLASSES = ("ss", "sparss", "tf", "zpk", "idss", "idtf", "pid", "genss", "uss")


def list_variables(path: Path) -> Variables:
    with path.open("rb") as stream:
        major = scipy.io.matlab.matfile_version(stream)[0]
    if major == 2:
        from jdromor._io.formats import matlab_v73

        return matlab_v73.list_variables(path)
    return matlab_v5.list_variables(path) if major == 1 else _list_v4(path)


def _list_v4(path: Path) -> Variables:
    def read(name: str) -> Matrix:
        with path.open("rb") as stream:
            return matlab_v5.checked(scipy.io.loadmat(stream, variable_names=[name])[name])

    kinds = {"sparse": SPARSE, "char": TEXT}
    with path.open("rb") as stream:
        return {
            name: Stored(tuple(shape), kinds.get(kind, DENSE), functools.partial(read, name))
            for name, shape, kind in scipy.io.whosmat(stream)
        }


def model_objects(variables: Variables) -> list[str]:
    return [name for name, one in variables.items() if one.kind in _MODEL_CLASSES]


def open_object(path: Path, variables: Variables, name: str) -> Variables:
    """The matrices, period and delays of an `ss` object, as the fields of a struct."""
    kind = variables[name].kind
    # Objects from Octave and early MATLAB show their fields; later ones need decoding.
    fields = {k.removeprefix(name): v for k, v in variables.items() if k.startswith(f"{name}.")}
    remedy = ""
    if not fields and kind in ("ss", "sparss"):
        try:
            fields = _decoded(path, name)
        except ImportError:
            remedy = (
                " without the extra 'matlab'. Run pip install mat-io, or pip install \".[matlab]\" "
                "in jdromor's source folder"
            )
    found = {}
    for field, value in fields.items():
        field = re.sub(r"^\.(lti\.|Data_\.)?|\{1\}$", "", field)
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
        found[f"{name}.InternalDelay"] = stored.in_memory(np.ones(1))
    return found


def _decoded(path: Path, name: str) -> Variables:
    import matio

    top = re.split(r"[.({]", name)[0]
    try:
        with reading(path, "MATLAB file"):
            contents = matio.load_from_mat(str(path), variable_names=[top], raw_data=True)
            found = _flattened(top, contents[top], 0)
    except InputError:  # the format is not published, so the fault may well be the decoder's
        return {}
    return {k.removeprefix(name): v for k, v in found.items() if k.startswith(f"{name}.")}


def _flattened(name: str, value: object, depth: int) -> Variables:
    parts: dict[str, object] = {}
    if isinstance(properties := getattr(value, "properties", None), dict):
        parts = {f"{name}.{key}": item for key, item in properties.items()}
    elif scipy.sparse.issparse(value):
        return {name: stored.in_memory(matlab_v5.checked(value))}
    elif not isinstance(value, np.ndarray):
        return {}
    elif value.dtype.names:
        for index, record in enumerate(value.ravel(order="F")):
            element = stored.element_name(name, index, value.size)
            parts |= {f"{element}.{field}": record[field] for field in value.dtype.names}
    elif value.dtype.hasobject:
        parts = {f"{name}{{{i}}}": item for i, item in enumerate(value.ravel(order="F"), 1)}
    elif value.dtype.kind in "biufc":
        return {name: stored.in_memory(np.asarray(value))}
    found: Variables = {}
    for label, item in parts.items() if depth < 2 * stored.MAX_DEPTH else ():
        found |= _flattened(label, item, depth + 1)
    return found
