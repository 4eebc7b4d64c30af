"""Reading models and results."""

from collections.abc import Mapping
from pathlib import Path

from jdromor._errors import InputError
from jdromor._io import record
from jdromor._io.formats import binary, workbooks
from jdromor._io.formats.stored import Variables
from jdromor._io.models import matrix_sets, roles
from jdromor._io.models.model_file import ModelFile
from jdromor._io.models.search import find_model, report_unused
from jdromor._io.paths import as_path, release
from jdromor._reduction.result import Reduction
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace
from jdromor._types import PathLike


def load(
    path: PathLike,
    *,
    dt: float | None = None,
    states_as_outputs: bool = False,
    variable: str | None = None,
    decimal: str | None = None,
    sparse: bool | None = None,
    names: Mapping[str, str | None] | None = None,
) -> StateSpace | SparseSystem:
    """Read a system from `.mat`, `.npz`, a workbook, or a set of Matrix Market or CSV files.

    For a saved `Reduction`, this is its model.

    Args:
        path: A file or a folder. For a set of files, any one of them, or their common stem.
        dt: The time domain of a file that does not state it: 0, or the sampling period. Without
            it, the domain in which the system is stable is taken, with a `Notice`.
        states_as_outputs: Use C = I if the file has no C.
        variable: The MATLAB struct or `ss` object to read, if the file holds several models.
        decimal: "." or ",", for text files that leave it open.
        sparse: True for a `SparseSystem`, False for a `StateSpace`, which absorbs E. By default
            a `StateSpace`, unless the file's matrices are sparse and over the dense limit.
        names: The file's names for the matrices, such as `{"E": "M"}`. None leaves one out.
    """
    if sparse not in (None, True, False):
        raise InputError(f"sparse is {sparse!r}; give True, False or None.")
    source = open_model(path, variable, decimal, names, needs_outputs=not states_as_outputs)
    return source.system(dt, states_as_outputs, sparse)


def load_reduction(path: PathLike) -> Reduction:
    """Read back a whole saved `Reduction`. Its figures are as saved; `certify` rechecks them."""
    source = open_model(path)
    if not source.is_reduction:
        raise InputError(f"{source.path} holds a system but no result; read it with load.")
    return source.reduction()


def open_model(
    path: PathLike,
    variable: str | None = None,
    decimal: str | None = None,
    names: Mapping[str, str | None] | None = None,
    *,
    needs_outputs: bool = True,
) -> ModelFile:
    path, given = as_path(path), roles.checked_names(names)
    given = {role: matrix_sets.without_suffix(path, name) for role, name in given.items()}
    variables = _list_variables(path, decimal, given)
    if is_ours := record.VERSION_KEY in variables:
        if (stated := variables[record.VERSION_KEY]).size != 1:
            raise InputError(f"{record.VERSION_KEY} in {path} is not one number. Rename it.")
        version = stated.read()
        record.check_version(str(path), {record.VERSION_KEY: version})
        release(path)
    catalogue, scope = find_model(path, variables, variable, given)
    found = catalogue.assign(scope, needs_outputs=needs_outputs)
    if not is_ours:
        report_unused(catalogue, scope, found)
    parts = {roles.SYNONYMS.get(r, r): catalogue.variables[name] for r, name in found.items()}
    return ModelFile(path, variables, {r: one for r, one in parts.items() if one.size}, given)


def _list_variables(path: Path, decimal: str | None, names: roles.Names) -> Variables:
    own: Variables | None = None
    if not path.is_dir():
        if workbooks.is_workbook(path):
            own = matrix_sets.list_sheets(path, decimal, names)
        elif binary.holds_variables(path):
            own = binary.list_variables(path)
    # A file with one matrix at most may be one of a set.
    is_single = own is None or (len(own) <= 1 and all(one.is_numeric for one in own.values()))
    members = matrix_sets.find_members(path, names) if is_single else {}
    if members and (own is None or (len(members) > 1 and path in members.values())):
        matrix_sets.report_strays(members, names)
        return matrix_sets.list_members(members, decimal, names)
    if own is not None:
        return own
    if not path.exists():
        return binary.list_variables(path)  # which says that it does not exist
    raise InputError(
        f"{path} is not a model that jdromor can read. Give a .mat or .npz file, or files named "
        "like A.csv, B.csv, C.csv or name.A, name.B, name.C. For other names, add --names "
        "A=…,B=…,C=… (in Python, names=)."
    )
