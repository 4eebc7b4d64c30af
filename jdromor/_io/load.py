"""Reading models and results."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdromor import _checks
from jdromor._errors import InputError, notify
from jdromor._io import binary, matrix_sets, record
from jdromor._io.matlab import MatlabObject
from jdromor._io.paths import as_path, reading, release
from jdromor._limits import check_size
from jdromor._reduction.result import Reduction
from jdromor._systems.assemble import UNKNOWN_PERIOD, absorb_descriptor, assemble
from jdromor._systems.state_space import StateSpace

_MATRICES = ("a", "b", "c", "d", "e")
_PERIODS = ("ts", "dt")
_DELAYS = ("inputdelay", "outputdelay", "iodelay", "internaldelay")


def load(
    path: Any,
    *,
    dt: float | None = None,
    states_as_outputs: bool = False,
    variable: str | None = None,
    decimal: str | None = None,
) -> StateSpace:
    """Read a system from `.mat`, `.npz`, a Matrix Market set or a folder of CSV matrices.

    For a saved `Reduction`, this is its model. An invertible E is absorbed.

    Args:
        path: A file or a folder. For a set of files, any one of them, or their common stem.
        dt: The time domain of a file that does not state it: 0, or the sampling period. Without
            it, the domain in which the system is stable is taken, with a `Notice`.
        states_as_outputs: Use C = I if the file has no C.
        variable: The MATLAB struct to read, if the file holds several models.
        decimal: "." or ",", for text files that leave it open.
    """
    return open_model(path, variable, decimal).system(dt, states_as_outputs)


def load_reduction(path: Any) -> Reduction:
    """Read back a whole saved `Reduction`. Its figures are as saved; `certify` rechecks them."""
    source = open_model(path)
    if not source.is_reduction:
        raise InputError(f"{source.path} holds a system but no result; read it with load.")
    return source.reduction()


class ModelFile(NamedTuple):
    """The variables of one model, with the names of matrices and periods in lower case."""

    path: Path
    variables: dict[str, Any]

    @property
    def is_reduction(self) -> bool:
        return record.VERSION_KEY in self.variables and "bound" in self.variables

    def reduction(self) -> Reduction:
        model = self.system(None)
        with reading(self.path, "jdromor result"):
            everything = binary.read_variables(self.path, lambda *_: True)
            result = record.reduction_from(model, everything)
        release(self.path)
        return result

    def stated_period(self) -> float | None:
        periods = set()
        for name in _PERIODS:
            if (value := self._matrix(name)) is None:
                continue
            period = _checks.real_array(f"{name} in {self.path}", value).ravel()
            if len(period) != 1 or (period[0] < 0 and period[0] != UNKNOWN_PERIOD):
                raise InputError(
                    f"{name} in {self.path} is {period[:3].tolist()}; it must be one number: the "
                    "sampling period, 0 for continuous time, or -1 for an unknown period."
                )
            periods.add(float(period[0]))
        if len(periods) > 1:
            raise InputError(f"Ts and dt in {self.path} disagree: {sorted(periods)}. Keep one.")
        return periods.pop() if periods else None

    def system(self, dt: float | None, states_as_outputs: bool = False) -> StateSpace:
        A, B, C, D, E = map(self._matrix, _MATRICES)
        if A is None or B is None:
            missing = "A" if A is None else "B"
            raise InputError(f"{self.path} has no {missing} matrix. Save A, B and C together.")
        if np.ndim(A) > 2 and (record.VERSION_KEY not in self.variables or E is not None):
            raise InputError(f"A in {self.path} has shape {A.shape}; save one model, as matrices.")
        for name in _DELAYS:
            if (delay := self._matrix(name)) is not None and _checks.real_array(name, delay).any():
                raise InputError(
                    f"{self.path} has a nonzero {name}, and delays are not supported. Turn them "
                    "into states first, with MATLAB's absorbDelay or pade."
                )
        if C is None:
            C = self._states_as_outputs(A, E, states_as_outputs)
        matrices = {"A": A, "B": B, "C": C, "D": self._expanded(D, B, C), "E": E}
        return assemble(str(self.path), matrices, self.stated_period(), dt)

    def _matrix(self, name: str) -> Any:
        value = self.variables.get(name)
        return value if value is not None and 0 not in np.shape(value) else None

    def _states_as_outputs(self, A: Any, E: Any, allowed: bool) -> np.ndarray:
        identity = np.eye(np.shape(A)[-1] if np.ndim(A) else 1)
        if allowed:
            return identity
        problem = (
            f"{self.path} has no output matrix C. Add one, or take the states as outputs with "
            "--states-as-outputs (in Python, states_as_outputs=True)."
        )
        if E is not None:  # do not offer a remedy that would only lead to the next refusal
            try:
                absorb_descriptor(E, identity, identity[:, :1])
            except InputError as error:
                problem = f"{error} Also, {problem}"
        raise InputError(problem)

    def _expanded(self, D: Any, B: Any, C: Any) -> Any:
        """As in MATLAB, a scalar D stands for every entry."""
        if D is None or np.shape(D) not in ((), (1,), (1, 1)):
            return D
        value = _checks.real_array("D", D).item()
        shape = tuple(np.shape(M)[axis] if np.ndim(M) == 2 else 1 for M, axis in ((C, 0), (B, 1)))
        if value and shape != (1, 1):
            notify(f"D in {self.path} is the scalar {value:g}; as in MATLAB, it fills every entry.")
        return np.full(shape, value) if value else None


def open_model(path: Any, variable: str | None = None, decimal: str | None = None) -> ModelFile:
    path = as_path(path)
    if not binary.is_binary(path) or path.is_dir():
        if members := matrix_sets.find_members(path):
            return ModelFile(path, matrix_sets.read_members(members, decimal))
        if path.exists():
            raise InputError(
                f"{path} is not a model that jdromor can read. Give a .mat or .npz file, or files "
                "named like A.csv, B.csv, C.csv or name.A, name.B, name.C."
            )
    seen: list[str] = []

    def wanted(name: str, shape: tuple[int, ...]) -> bool:
        seen.append(name)
        if name.lower() == "a":
            check_size(f"{name} in {path}", shape)
        return name.lower() in (*_MATRICES, *_PERIODS, *_DELAYS, record.VERSION_KEY, "bound")

    variables = binary.read_variables(path, wanted)
    if record.VERSION_KEY in variables:
        record.check_version(str(path), variables)
        release(path)
    return ModelFile(path, _choose_model(path, variables, variable, seen))


def _scopes(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """The top level and every struct. A struct inherits a sampling period that it lacks."""
    yield prefix, variables
    for name, value in variables.items():
        if isinstance(value, dict):
            if not any(key.lower() in _PERIODS for key in value):
                value = value | {k: v for k, v in variables.items() if k.lower() in _PERIODS}
            yield from _scopes(value, f"{prefix}.{name}".lstrip("."))


def _choose_model(
    path: Path, variables: dict[str, Any], variable: str | None, seen: list[str]
) -> dict[str, Any]:
    scopes = {name: _lower_case(scope) for name, scope in _scopes(variables)}
    models = {name: scope for name, scope in scopes.items() if "a" in scope}
    models = {name: scope for name, scope in models.items() if "b" in scope} or models
    if variable is not None and variable in models:
        return models[variable]
    if variable is None and ("" in models or len(models) == 1):
        return next(iter(models.values()))
    if any(models):
        absent = "" if variable is None else f", but not in {variable!r}"
        raise InputError(
            f"{path} holds models in {', '.join(filter(None, models))}{absent}. Choose one with "
            "--variable (in Python, variable=)."
        )
    for prefix, scope in _scopes(variables):
        for name, value in scope.items():
            if isinstance(value, MatlabObject) and value.kind in ("ss", "tf", "zpk", "idss"):
                name = f"{prefix}.{name}".lstrip(".")
                raise InputError(
                    f"{path} holds {name} as a MATLAB {value.kind} object, which only MATLAB can "
                    f"read. Export it there with: [A,B,C,D,Ts] = ssdata({name}); "
                    "save('model.mat','A','B','C','D','Ts')"
                )
    if variable is not None:
        raise InputError(f"{path} has no struct {variable!r} with a model. Leave the name out.")
    names = ", ".join(list(dict.fromkeys([*seen, *variables]))[:12]) or "nothing"
    raise InputError(f"{path} has no A matrix (it holds {names}). Save the matrices as A, B, C, D.")


def _lower_case(scope: dict[str, Any]) -> dict[str, Any]:
    """Where a name occurs in both cases, capitals win."""
    arrays = [(name, value) for name, value in scope.items() if hasattr(value, "shape")]
    return {
        name.lower(): value
        for name, value in sorted(arrays, key=lambda item: item[0], reverse=True)
    }
