"""NumPy and MATLAB files, told apart by their contents. Nothing is ever unpickled."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from jdromor._errors import InputError
from jdromor._io.matlab import Wanted, read_matlab
from jdromor._io.paths import reading

SUFFIXES = (".npz", ".mat")


def is_binary(path: Path) -> bool:
    return path.suffix.lower() in (*SUFFIXES, ".npy")


def read_variables(path: Path, wanted: Wanted) -> dict[str, Any]:
    with reading(path, "MATLAB file" if path.suffix.lower() == ".mat" else "NumPy file"):
        with path.open("rb") as stream:
            head = stream.read(16)
        if head.startswith(b"PK"):
            return _read_npz(path, wanted)
        if head.startswith(b"\x93NUMPY"):
            return {"array": np.load(path, allow_pickle=False)}
        if head.startswith((b"# Created by Oct", b"Octave-1", b"\x89HDF")):
            raise InputError(
                f"{path} is in Octave's own format, or plain HDF5. Write it with save -v7."
            )
        if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
            return read_matlab(path, wanted)
        raise ValueError("it does not begin as one does")


def _read_npz(path: Path, wanted: Wanted) -> dict[str, Any]:
    found = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name == member:
                continue
            with archive.open(member) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                read_header = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = read_header(stream)
            if not wanted(name, shape):
                continue
            if dtype.hasobject:
                raise InputError(
                    f"{path} stores {name} as a pickled object, which is never loaded because it "
                    "could run code. Save a plain array (for a sparse matrix, .toarray()), or "
                    "leave it out if it is None."
                )
            with archive.open(member) as stream:
                found[name] = np.lib.format.read_array(stream, allow_pickle=False)
    return found


def read_array(path: Path, usual_names: tuple[str, ...]) -> Any:
    """The only array in a file, or the one with a usual name."""
    variables = read_variables(path, lambda *_: True)
    arrays = {name: value for name, value in variables.items() if hasattr(value, "shape")}
    named = [name for name in arrays if name.lower() in usual_names] or list(arrays)
    if len(named) != 1:
        raise InputError(
            f"{path} holds {', '.join(variables) or 'nothing'}. Save just the one array, or name "
            f"it {usual_names[0]}."
        )
    return arrays[named[0]]
