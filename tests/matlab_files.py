"""Writers for the MATLAB files that SciPy cannot make."""

import shutil
import struct
import subprocess

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.sparse


def write_v73(path, variables):
    sparse = {name: value for name, value in variables.items() if scipy.sparse.issparse(value)}
    dense = {name: value for name, value in variables.items() if name not in sparse}
    hdf5storage.savemat(str(path), dense, store_python_metadata=False, truncate_existing=True)
    with h5py.File(path, "r+") as root:
        for name, matrix in sparse.items():
            group = root.create_group(name)
            group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=matrix.shape[0])
            group["jc"] = matrix.indptr.astype(np.uint64)
            if matrix.nnz:
                group["ir"], group["data"] = matrix.indices.astype(np.uint64), matrix.data


def write_object_v5(path, name, kind):
    """A variable of the opaque class, as MATLAB stores classdef objects."""

    def element(code, payload):
        return struct.pack("<II", code, len(payload)) + payload + bytes(-len(payload) % 8)

    def flags(array_class):
        return element(6, struct.pack("<II", array_class, 0))

    handle = flags(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    handle += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    path.write_bytes(header + element(14, flags(17) + names + element(14, handle)))


def write_ss(path, version, **objects):
    """Objects laid out as MATLAB's `ss`. Each is given as the properties of its `Data_`."""
    matio = pytest.importorskip("matio")
    from matio.utils.matclass import MatlabOpaque

    def instance(given):
        if "a" not in given:
            return {name: instance(inner) for name, inner in given.items()}
        rows, columns = len(given["c"]), given["b"].shape[1]
        delay = {"Input": np.zeros((columns, 1)), "Output": np.zeros((rows, 1))}
        delay |= {"Internal": np.zeros((0, 1))} | given.get("Delay", {})
        usual = {"d": np.zeros((rows, columns)), "e": np.zeros((0, 0)), "Ts": np.zeros((1, 1))}
        data = MatlabOpaque(usual | given | {"Delay": delay}, "ltipack.ssdata")
        return MatlabOpaque({"Data_": data}, "ss")

    matio.save_to_mat(str(path), instance(objects), version=version)


def run_octave(code, folder):
    if shutil.which("octave-cli") is None:
        pytest.skip("needs Octave")
    command = ["octave-cli", "--norc", "--no-history", "--eval", f"pkg load control; {code}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    if "package control is not installed" in done.stderr:
        pytest.skip("needs Octave's control package")
    assert done.returncode == 0, done.stderr
    return done.stdout
