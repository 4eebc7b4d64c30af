"""Writing models and results."""

from pathlib import Path

import numpy as np
import scipy.io

from jdromor._errors import InputError
from jdromor._evaluation.prepared import System, system_of
from jdromor._io import record
from jdromor._io.formats import binary
from jdromor._io.paths import as_path, check_output, writing
from jdromor._lmi.stage import LMIResult
from jdromor._reduction.result import Reduction
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.sparse_input import Sparse
from jdromor._systems.splitting import constant
from jdromor._systems.state_space import StateSpace
from jdromor._types import PathLike


def save(path: PathLike, system_or_reduction: System | Reduction | LMIResult) -> None:
    """Write a system, or a `Reduction` with its ball and bound, to a `.npz` or `.mat` file.

    In MATLAB, `load` the file and call `ss(A,B,C,D,Ts)`. The write is atomic, and a file that
    this process has read as input is never replaced, unless jdromor wrote it.

    Args:
        path: The file to write. Its suffix chooses the format.
        system_or_reduction: A system, a `Reduction`, or the result of `dromor`.
    """
    path, item = as_path(path), system_or_reduction
    sparse: dict[str, Sparse] = {}
    if isinstance(item, Reduction):
        variables = record.reduction_record(item)
    elif isinstance(item, LMIResult):
        variables = record.system_record(item.model)
    else:
        given = item if isinstance(item, StateSpace) else system_of(item)
        if isinstance(given, SparseSystem):
            sparse = _sparse_matrices(given, path.suffix.lower() == ".mat")
            given = constant(given.D, given.dt)  # for the other variables
        variables = record.system_record(given)
    write_record(path, variables, sparse)


def write_record(
    path: Path, variables: dict[str, np.ndarray], sparse: dict[str, Sparse] | None = None
) -> None:
    """Write the variables of a saved file, atomically."""
    check_output(path, binary.SUFFIXES)
    for_matlab = path.suffix.lower() == ".mat"
    if for_matlab and variables["A"].ndim > 2:
        raise InputError(
            "a .mat file holds one model, but this is a batch. Save it as .npz, or save result[i]."
        )
    with writing(path) as stream:
        if for_matlab:
            scipy.io.savemat(stream, {**variables, **(sparse or {})}, oned_as="column")
        else:
            np.savez(stream, **variables)  # type: ignore[arg-type]


def _sparse_matrices(system: SparseSystem, for_matlab: bool) -> dict[str, Sparse]:
    if system.damping_ratio:
        raise InputError(
            "a sparse system with a damping ratio has no first-order matrices to save. Save its "
            "mass, stiffness, B and C with scipy.io.savemat, and load them with damping_ratio."
        )
    if system.held or not for_matlab:
        raise InputError(
            "a sparse system is saved as .mat, and before it is discretized. Do that, or save "
            "system.to_dense() if it fits."
        )
    return {name: getattr(system, name) for name in "ABCE"}
