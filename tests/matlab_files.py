"""Writers for the MATLAB files that SciPy cannot make."""

import struct

import h5py
import hdf5storage
import numpy as np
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
