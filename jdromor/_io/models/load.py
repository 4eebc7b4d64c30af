"""Reading models and results."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jdromor import _checks
from jdromor._errors import InputError
from jdromor._io import record
from jdromor._io.formats import binary, workbooks
from jdromor._io.formats.variables import Variables, in_memory
from jdromor._io.models import file_sets, roles
from jdromor._io.models.model_file import ModelFile
from jdromor._io.models.search import find_model, report_unused
from jdromor._io.paths import as_path, unprotect
from jdromor._reduction.result import Reduction
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace
from jdromor._types import PathLike

_DAMPING_OPTIONS = "--rayleigh and --damping-ratio (in Python, rayleigh= and damping_ratio=)"


def load(
    path: PathLike,
    *,
    dt: float | None = None,
    states_as_outputs: bool = False,
    variable: str | None = None,
    decimal: str | None = None,
    sparse: bool | None = None,
    names: Mapping[str, str | None] | None = None,
    rayleigh: tuple[float, float] | None = None,
    damping_ratio: float | None = None,
) -> StateSpace | SparseSystem:
    """Read a system from `.mat`, `.npz`, a workbook, or a set of files with one matrix each.

    Args:
        path: A file or a folder. For a set of files, any one of them, or their common stem.
        dt: The time domain of a file that does not state it: 0, or the sampling period. Without
            it, the domain in which the system is stable is taken, with a `Notice`.
        states_as_outputs: Use C = I if the file has no C.
        variable: The MATLAB struct or `ss` object to read, if the file holds several models.
        decimal: "." or ",", for text files that leave it open.
        sparse: True for a `SparseSystem`, False for a `StateSpace`, which absorbs E. By default
            a `StateSpace`, unless the file's matrices are sparse and over the dense limit, or have
            penalty supports that only a `SparseSystem` can be certified with.
        names: The file's names for the matrices, such as `{"E": "M"}`. None leaves one out.
        rayleigh: (α, β), to add the damping αM + βK to a model with a mass and a stiffness.
        damping_ratio: The fraction of critical damping in every mode of such a model.

    Returns:
        The system in the file. For a saved `Reduction`, that is its model.
    """
    if sparse not in (None, True, False):
        raise InputError(f"sparse is {sparse!r}; give True, False or None.")
    source = open_model(
        path, variable, decimal, names, not states_as_outputs, rayleigh, damping_ratio
    )
    return source.system(dt, states_as_outputs, sparse)


def load_reduction(path: PathLike) -> Reduction:
    """Read back a whole `Reduction` that `save` or the command line wrote.

    Args:
        path: The `.npz` or `.mat` file.

    Returns:
        The reduction, with its figures as they were saved. `certify` checks them again.
    """
    source = open_model(path)
    if not source.is_reduction:
        raise InputError(f"{source.path} holds a system but no result; read it with load.")
    return source.reduction()


def open_model(
    path: PathLike,
    variable: str | None = None,
    decimal: str | None = None,
    names: Mapping[str, str | None] | None = None,
    needs_outputs: bool = True,
    rayleigh: tuple[float, float] | None = None,
    damping_ratio: float | None = None,
) -> ModelFile:
    """Find the model in a file, or in a set of files. The arguments are those of `load`."""
    path, damping = as_path(path), _given_damping(rayleigh, damping_ratio)
    folder = path if path.is_dir() else path.parent
    given = {  # a matrix may be named by its file, M.csv, as well as M
        role: file_sets.base_name(folder / name) if os.path.isfile(folder / name) else name
        for role, name in roles.checked_names(names).items()
    }
    variables = _list_variables(path, decimal, given)
    if version := variables.get(record.VERSION_KEY):
        if version.size != 1:
            raise InputError(f"{record.VERSION_KEY} in {path} is not one number. Rename it.")
        record.check_version(str(path), {record.VERSION_KEY: version.read()})
        unprotect(path)
    index, scope = find_model(path, variables, variable, given)
    found = index.assign(scope, needs_outputs=needs_outputs, needs_damping=not damping)
    if damping and "K" not in found:
        raise InputError(f"{path} has no mass and stiffness to damp. Leave out {_DAMPING_OPTIONS}.")
    if not version:
        report_unused(index, scope, found)
    parts = {role: one for role, name in found.items() if (one := index.variables[name]).size}
    return ModelFile(path, variables, parts | damping, given)


def _given_damping(rayleigh: tuple[float, float] | None, ratio: float | None) -> Variables:
    """Check the options for damping, and return them as variables, by role."""
    if rayleigh is None and ratio is None:
        return {}
    if rayleigh is not None and ratio is not None:
        raise InputError(f"the damping is given twice. Give only one of {_DAMPING_OPTIONS}.")
    name, given = ("rayleigh", rayleigh) if ratio is None else ("damping_ratio", ratio)
    keys = ("alpha", "beta") if ratio is None else (name,)
    values = np.ravel(_checks.real_array(name, given))
    if len(values) != len(keys) or np.any(values < 0):
        raise InputError(f"{name} is {given!r}; give {' and '.join(keys)}, of at least 0.")
    return {key: in_memory(np.array(value)) for key, value in zip(keys, values, strict=True)}


def _list_variables(path: Path, decimal: str | None, names: roles.Names) -> Variables:
    """List the variables or sheets of a file, or else the matrices of the set that it names."""
    own: Variables | None = None
    if not path.is_dir() and workbooks.is_workbook(path):
        own = file_sets.list_matrices(workbooks.read_sheets(path), decimal, names)
    elif not path.is_dir() and binary.holds_variables(path):
        own = binary.list_variables(path)
    # A file with one matrix at most may be one of a set.
    is_single = own is None or (len(own) <= 1 and all(one.is_numeric for one in own.values()))
    members = file_sets.find_members(path, names) if is_single else {}
    if members and (own is None or (len(members) > 1 and path in members.values())):
        file_sets.report_misnamed(members, names)
        return file_sets.list_matrices(members, decimal, names)
    if own is None and path.exists():
        raise InputError(
            f"{path} is not a model that jdromor can read. Give a .mat or .npz file, or files "
            "named like A.csv, B.csv, C.csv or job.sti, job.mas, job_B.csv, job_C.csv. For other "
            "names, add --names A=…,B=…,C=… (in Python, names=)."
        )
    return binary.list_variables(path) if own is None else own  # which says that it is not there
