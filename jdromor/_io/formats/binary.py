"""NumPy, MATLAB and Octave files, told apart by their contents. Nothing is ever unpickled."""

import functools
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse

from jdromor._errors import InputError
from jdromor._io.formats import octave_text
from jdromor._io.formats.variables import DENSE, SPARSE, TEXT, Variable, Variables
from jdromor._io.paths import read_errors, reading

SUFFIXES = (".npz", ".mat")
_KINDS = {".npz": "NumPy file", ".npy": "NumPy file", ".mat": "MATLAB file"}


def is_binary(path: Path) -> bool:
    return path.suffix.lower() in _KINDS


def holds_variables(path: Path) -> bool:
    return is_binary(path) or octave_text.is_octave_text(path)


def list_variables(path: Path) -> Variables:
    """List a file's variables. Any fault, now or when one is read, becomes an `InputError`."""
    kind = _KINDS.get(path.suffix.lower(), "MATLAB or Octave file")
    with reading(path, kind):
        found = _list(path)
    return {k: one._replace(read=read_errors(path, kind)(one.read)) for k, one in found.items()}


def _list(path: Path) -> Variables:
    with path.open("rb") as stream:
        head = stream.read(16)
    if head.startswith(b"PK"):
        return _list_npz(path)
    if head.startswith(b"\x93NUMPY"):
        with path.open("rb") as stream:
            shape, kind = _npy_header(stream, path.stat().st_size)
        return {"array": Variable(shape, kind, lambda: np.load(path, allow_pickle=False))}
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


def _list_npz(path: Path) -> Variables:
    def read(name: str) -> np.ndarray:
        if found[name].kind == "object":
            raise InputError(
                f"{path} stores {name} as a pickled object, which is never loaded because it "
                "could run code. Save a plain array, or leave it out if it is None. Sparse "
                "matrices go in a .mat file, with scipy.io.savemat, or each in a file of its own, "
                "with scipy.sparse.save_npz."
            )
        with np.load(path, allow_pickle=False) as arrays:
            return arrays[f"{name}.npy"]

    found: Variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if (name := member.filename.removesuffix(".npy")) != member.filename:
                with archive.open(member) as stream:
                    shape, kind = _npy_header(stream, member.file_size)
                found[name] = Variable(shape, kind, functools.partial(read, name))
    is_sparse = bool(found.keys() & {"indptr", "offsets", "row", "coords"})
    if is_sparse and found.keys() >= {"format", "shape", "data"}:  # from scipy.sparse.save_npz
        shape = (1, *map(int, read("shape")))[-2:]
        return {"array": Variable(shape, SPARSE, functools.partial(_read_sparse, path, shape))}
    return found


def _read_sparse(path: Path, shape: tuple[int, ...]) -> scipy.sparse.csc_array:
    matrix = scipy.sparse.load_npz(path)
    if hasattr(matrix, "check_format"):  # SciPy otherwise trusts the indices of a damaged file
        matrix.check_format()
    return scipy.sparse.csc_array(matrix.tocoo().reshape(shape))


def _npy_header(stream: IO[bytes], length: int) -> tuple[tuple[int, ...], str]:
    """Return the shape and the kind of the array in a stream of `length` bytes."""
    formats = np.lib.format
    old = formats.read_magic(stream) == (1, 0)
    read_header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        return shape, "object"
    if math.prod(shape) * dtype.itemsize > length:
        raise ValueError("an array is shorter than its header says")
    return shape, DENSE if dtype.kind in "biufc" else TEXT if dtype.kind in "SU" else str(dtype)
