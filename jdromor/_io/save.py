"""Writing models and results."""

import numpy as np
import scipy.io

from jdromor._errors import InputError
from jdromor._evaluation.prepared import Prepared, System
from jdromor._io import binary, record
from jdromor._io.paths import as_path, check_output, writing
from jdromor._lmi.stage import LMIResult
from jdromor._reduction.result import Reduction
from jdromor._systems.foreign import as_state_space
from jdromor._types import PathLike


def save(path: PathLike, system_or_reduction: System | Reduction | LMIResult) -> None:
    """Write a system, or a `Reduction` with its ball and bound, to a `.npz` or `.mat` file.

    In MATLAB, `load` the file and call `ss(A,B,C,D,Ts)`. The write is atomic, and a file that
    this process has read as input is never replaced, unless jdromor wrote it.
    """
    path, item = as_path(path), system_or_reduction
    if isinstance(item, Reduction):
        variables = record.reduction_record(item)
    elif isinstance(item, LMIResult):
        variables = record.system_record(item.model)
    else:
        variables = record.system_record(
            item.system if isinstance(item, Prepared) else as_state_space(item)
        )
    check_output(path, binary.SUFFIXES)
    for_matlab = path.suffix.lower() == ".mat"
    if for_matlab and variables["A"].ndim > 2:
        raise InputError(
            "a .mat file holds one model, but this is a batch. Save it as .npz, or save result[i]."
        )
    with writing(path) as stream:
        if for_matlab:
            scipy.io.savemat(stream, variables, oned_as="column")
        else:
            np.savez(stream, **variables)  # type: ignore[arg-type]
