"""From the variables of one model to a system. Sizes are checked before anything is read."""

from pathlib import Path
from typing import Literal, NamedTuple, overload

import numpy as np
import scipy.sparse

from jdromor import _checks
from jdromor._errors import InputError, notify
from jdromor._evaluation.plants import has_dense_proof
from jdromor._io import record
from jdromor._io.formats.variables import DENSE, SPARSE, TEXT, Matrix, Variable, Variables
from jdromor._io.models import roles
from jdromor._io.models.search import naming_remedy
from jdromor._io.paths import read_errors
from jdromor._limits import check_size, max_states
from jdromor._reduction.result import Reduction
from jdromor._systems.assemble import UNKNOWN_PERIOD, assemble
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.sparse_input import penalised, square
from jdromor._systems.state_space import StateSpace

_SQUARE = ("A", "E", "M", "damping", "K")


class ModelFile(NamedTuple):
    """A model that has been found in a file, but whose matrices may not have been read yet."""

    path: Path
    variables: Variables  # all that the file holds
    parts: dict[str, Variable]  # by role, without those that are empty
    names: roles.Names

    @property
    def is_reduction(self) -> bool:
        return record.VERSION_KEY in self.variables and "bound" in self.variables

    @property
    def is_second_order(self) -> bool:
        return "K" in self.parts

    @property
    def is_sparse(self) -> bool:
        """Whether A, or the stiffness, is stored as a sparse matrix."""
        return self._required("K" if self.is_second_order else "A").kind == SPARSE

    @property
    def order(self) -> int:
        """The number of states, as the file gives them."""
        return 2 * self.parts["K"].side if self.is_second_order else self._required("A").side

    def _required(self, role: str) -> Variable:
        if role not in self.parts:
            remedy = naming_remedy(self.variables, self.names)
            if self.is_second_order:
                remedy = f"Add one beside K, or name it with {roles.option({role: '…'})}."
            raise InputError(f"{self.path} has no {role} matrix. {remedy}")
        return self.parts[role]

    def _refusal(self, role: str, cause: str) -> InputError:
        """Make the error for a variable that may not be a part of the model at all."""
        remedy = f"If it is something else, pass {roles.option(self.names, **{role: ''})}."
        return InputError(f"{cause} {remedy}")

    def _scalar(self, role: str, meaning: str) -> float:
        name, variable = f"{role} in {self.path}", self.parts[role]
        value = _checks.real_array(name, variable.read()).item() if variable.size == 1 else None
        if value is None or (value < 0 and not (role in roles.PERIODS and value == UNKNOWN_PERIOD)):
            found = f"of shape {variable.shape}" if value is None else f"{value:g}"
            raise self._refusal(role, f"{name} is {found}; it must be one number{meaning}.")
        return float(value)

    def reduction(self) -> Reduction:
        model = self.system(None)
        with read_errors(self.path, "jdromor result"):
            arrays = {k: v.read() for k, v in self.variables.items() if v.kind in (DENSE, TEXT)}
            return record.reduction_from(model, arrays)

    def stated_period(self) -> float | None:
        """Return the file's period, or None. A second-order model without one is continuous."""
        meaning = ": the sampling period, 0 for continuous time, or -1 for an unknown period"
        periods = {self._scalar(role, meaning) for role in roles.PERIODS if role in self.parts}
        if len(periods) > 1:
            raise InputError(f"Ts and dt in {self.path} disagree: {sorted(periods)}. Keep one.")
        return periods.pop() if periods else 0.0 if self.is_second_order else None

    @overload
    def system(
        self, dt: float | None, states_as_outputs: bool = ..., sparse: Literal[False] = ...
    ) -> StateSpace: ...
    @overload
    def system(
        self, dt: float | None, states_as_outputs: bool, sparse: bool | None
    ) -> StateSpace | SparseSystem: ...
    def system(
        self, dt: float | None, states_as_outputs: bool = False, sparse: bool | None = False
    ) -> StateSpace | SparseSystem:
        """Read the system. `sparse=None` is dense, if the size and any penalties allow that."""
        is_open, sparse = sparse is None, self.order > max_states() if sparse is None else sparse
        period = self.stated_period()
        self._check_sizes(sparse)
        self._required("B")
        for role in self.parts.keys() & roles.DELAYS:
            if _checks.real_array(role, self.parts[role].read()).any():
                cause = f"{self.path} has a nonzero {role}, and delays are not supported."
                raise self._refusal(role, f"{cause} Make them states with absorbDelay or pade.")
        wanted = self.parts.keys() & {*_SQUARE, *roles.PORTS, "D"}
        matrices = {role: one.read() for role, one in self.parts.items() if role in wanted}
        if self.is_second_order:
            self._required("M")
            matrices |= {"mass": matrices.pop("M"), "stiffness": matrices.pop("K")}
            matrices |= self._damping(matrices)
        if not wanted.intersection(roles.OUTPUTS):
            matrices |= self._states_as_outputs(matrices, states_as_outputs)
        if "D" in matrices and self.parts["D"].shape in ((), (1,), (1, 1)):
            matrices |= self._filled_feedthrough(matrices.pop("D"), matrices)
        system = assemble(str(self.path), matrices, period, dt, sparse=sparse)
        if is_open and isinstance(system, StateSpace) and not system.batch_shape:
            name = "stiffness" if self.is_second_order else "A"
            if penalised(square(name, matrices[name])).any():
                from jdromor._compression import can_prove

                large = assemble(str(self.path), matrices, system.dt, None, sparse=True)
                if can_prove(large) and not has_dense_proof(system):
                    return large
        return system

    def _check_sizes(self, sparse: bool) -> None:
        side, limit = self.order // (1 + self.is_second_order), max_states()
        is_batch = record.VERSION_KEY in self.variables and "E" not in self.parts
        for role, variable in sorted(self.parts.items(), key=lambda part: part[0] not in _SQUARE):
            name, shape = f"{role} in {self.path}", variable.shape
            if len(shape) > 2 and not is_batch and role not in roles.DELAYS:
                raise InputError(f"{name} has shape {shape}; save one model, as matrices.")
            is_scalar = role == "E" and variable.size == 1 < side  # such as Young's modulus
            if is_scalar or (role in _SQUARE and side <= limit < variable.side):
                cause = f"{name} has shape {shape}, but the model has {side} states. Correct it."
                raise self._refusal(role, cause)
            is_thin = role in roles.PORTS and variable.size <= side * limit
            if not (sparse and (is_thin or (role in _SQUARE and variable.kind == SPARSE))):
                check_size(name, shape)
        if not sparse:
            check_size(f"the first-order form of {self.path}", (self.order, self.order))

    def _damping(self, matrices: dict[str, Matrix]) -> dict[str, Matrix]:
        """Return the damping ratio, or the file's damping matrix plus αM + βK."""
        given = [role for role in roles.DAMPING_COEFFICIENTS if role in self.parts]
        values = {role: self._scalar(role, ", and not negative") for role in given}
        if "damping_ratio" in values:
            if len(values) > 1 or "damping" in matrices:
                raise InputError(
                    f"{self.path} has other damping, so it cannot take a damping ratio too. Drop "
                    f"the ratio, or leave out a matrix by {roles.option(self.names, damping='')}."
                )
            return {"damping_ratio": np.array(values["damping_ratio"])}
        if not values and "damping" in matrices:
            return {}
        if values and "damping" in matrices:
            notify(f"alpha M + beta K is added to the damping matrix in {self.path}.")
        like = "stiffness", self.order // 2
        factors = {"mass": values.get("alpha"), "stiffness": values.get("beta"), "damping": 1.0}
        terms = (
            c * square(k, matrices[k], like) for k, c in factors.items() if c and k in matrices
        )
        return {"damping": sum(terms, scipy.sparse.csc_array((like[1], like[1])))}

    def _states_as_outputs(self, matrices: dict[str, Matrix], allowed: bool) -> dict[str, Matrix]:
        identity, half = scipy.sparse.eye_array(self.order, format="csc"), self.order // 2
        if allowed:
            halves = {"Cp": identity[:, :half], "Cv": identity[:, half:]}
            return halves if self.is_second_order else {"C": identity}
        obstacle = ""
        if "E" in matrices and self.order <= 1000:
            try:  # do not offer a remedy without saying that it would lead to the next refusal
                assemble(str(self.path), matrices | {"C": identity, "D": None}, 0, None)
            except InputError as error:
                obstacle = f"with the states as outputs, {error} Also, "
        raise InputError(
            f"{obstacle}{self.path} has no output matrix C. Add one, name it with --names C=…, or "
            "take the states as outputs with --states-as-outputs (in Python, "
            "states_as_outputs=True)."
        )

    def _filled_feedthrough(self, D: Matrix, matrices: dict[str, Matrix]) -> dict[str, Matrix]:
        """Expand a scalar D, which stands for every entry, as in MATLAB."""
        value, B = _checks.real_array("D", D).item(), matrices["B"]
        C = next(matrices[role] for role in roles.OUTPUTS if role in matrices)
        shape = C.shape[0] if C.ndim == 2 else 1, B.shape[1] if B.ndim == 2 else 1
        if value and shape != (1, 1):
            notify(f"D in {self.path} is the scalar {value:g}; as in MATLAB, it fills every entry.")
        return {"D": np.full(shape, value)} if value else {}
