"""NumPy, MATLAB and Octave files, told apart by their contents. Nothing is ever unpickled."""

import functools
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from jdromor._errors import InputError
from jdromor._io.formats import octave_text
from jdromor._io.formats.stored import DENSE, TEXT, Matrix, Stored, Variables
from jdromor._io.paths import explaining, reading

SUFFIXES = (".npz", ".mat")


def is_binary(path: Path) -> bool:
    return path.suffix.lower() in (*SUFFIXES, ".npy")


def holds_variables(path: Path) -> bool:
    return is_binary(path) or octave_text.is_octave_text(path)


def list_variables(path: Path) -> Variables:
    is_numpy = path.suffix.lower() in (".npz", ".npy")
    kind = "NumPy file" if is_numpy else "MATLAB or Octave file"
    kind = "MATLAB file" if path.suffix.lower() == ".mat" else kind

    def read(stored: Stored) -> Matrix:
        with explaining(path, kind):
            return stored.read()

    with reading(path, kind):
        found = _list(path)
    return {name: one._replace(read=functools.partial(read, one)) for name, one in found.items()}


def _list(path: Path) -> Variables:
    with path.open("rb") as stream:
        head = stream.read(16)
    if head.startswith(b"PK"):
        return _list_npz(path)
    if head.startswith(b"\x93NUMPY"):
        return {"array": _list_npy(path)}
    if not head.startswith(b"MATLAB") and octave_text.is_octave_text(path):
        return octave_text.list_variables(path)
    if head.startswith((b"Octave-1", b"\x89HDF", b"\x1f\x8b")):
        raise InputError(
            f"{path} is in Octave's binary format, gzipped, or plain HDF5. Write it with save -v7."
        )
    if not head.startswith(b"MATLAB") and path.suffix.lower() != ".mat":
        raise ValueError("it does not begin as one does")
    from jdromor._io.formats import matlab  # SciPy's readers are slow to import

    return matlab.list_variables(path)


def _list_npy(path: Path) -> Stored:
    with path.open("rb") as stream:
        shape, kind = _header(stream, path.stat().st_size)
    return Stored(shape, kind, lambda: np.load(path, allow_pickle=False))


def _list_npz(path: Path) -> Variables:
    def read(member: zipfile.ZipInfo, name: str, kind: str) -> np.ndarray:
        if kind == "object":
            raise InputError(
                f"{path} stores {name} as a pickled object, which is never loaded because it "
                "could run code. Save a plain array, or leave it out if it is None. Sparse "
                "matrices go in a .mat file, with scipy.io.savemat."
            )
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    found = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if (name := member.filename.removesuffix(".npy")) != member.filename:
                with archive.open(member) as stream:
                    shape, kind = _header(stream, member.file_size)
                found[name] = Stored(shape, kind, functools.partial(read, member, name, kind))
    return found


def _header(stream: IO[bytes], length: int) -> tuple[tuple[int, ...], str]:
    formats = np.lib.format
    old = formats.read_magic(stream) == (1, 0)
    read_header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return shape, "object"
    if math.prod(shape) * dtype.itemsize > length:
        raise ValueError("an array is shorter than its header says")
    return shape, DENSE if dtype.kind in "biufc" else TEXT if dtype.kind in "SU" else str(dtype)
