"""From the variables of one model to a system. Sizes are checked before anything is read."""

from pathlib import Path
from typing import Literal, NamedTuple, overload

import numpy as np
import scipy.sparse

from jdromor import _checks
from jdromor._errors import InputError, notify
from jdromor._io import record
from jdromor._io.formats.stored import DENSE, SPARSE, TEXT, Matrix, Stored, Variables
from jdromor._io.models import roles
from jdromor._io.models.search import naming_remedy
from jdromor._io.paths import explaining
from jdromor._limits import check_size, max_states
from jdromor._reduction.result import Reduction
from jdromor._systems.assemble import UNKNOWN_PERIOD, assemble
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace

_SQUARE = ("A", "E", "mass", "damping", "stiffness")


class ModelFile(NamedTuple):
    path: Path
    variables: Variables  # all that the file holds
    parts: dict[str, Stored]  # by role, without those that are empty
    names: roles.Names

    @property
    def is_reduction(self) -> bool:
        return record.VERSION_KEY in self.variables and "bound" in self.variables

    @property
    def is_second_order(self) -> bool:
        return "stiffness" in self.parts

    @property
    def is_sparse(self) -> bool:
        """Whether A, or the stiffness, is stored as a sparse matrix."""
        return self._lead.kind == SPARSE

    @property
    def order(self) -> int:
        """The number of states, as the file gives them."""
        return self._side * (1 + self.is_second_order)

    @property
    def _lead(self) -> Stored:
        return self._required("stiffness" if self.is_second_order else "A")

    @property
    def _side(self) -> int:
        return max(self._lead.shape[-2:], default=1)

    def _required(self, role: str) -> Stored:
        if role not in self.parts:
            remedy = naming_remedy(self.variables, self.names)
            raise InputError(f"{self.path} has no {role} matrix. {remedy}")
        return self.parts[role]

    def reduction(self) -> Reduction:
        model = self.system(None)
        with explaining(self.path, "jdromor result"):
            arrays = {k: v.read() for k, v in self.variables.items() if v.kind in (DENSE, TEXT)}
            return record.reduction_from(model, arrays)

    def stated_period(self) -> float | None:
        """A second-order model that gives none is continuous."""
        periods = set()
        for role in self.parts.keys() & set(roles.PERIODS):
            name, stored = f"{role} in {self.path}", self.parts[role]
            period = _checks.real_array(name, stored.read()).item() if stored.size == 1 else None
            if period is None or (period < 0 and period != UNKNOWN_PERIOD):
                found = f"of shape {stored.shape}" if period is None else f"{period:g}"
                raise InputError(
                    f"{name} is {found}; it must be one number: the sampling period, 0 for "
                    "continuous time, or -1 for an unknown period. If it is something else, pass "
                    f"{roles.option({**self.names, role: ''})}."
                )
            periods.add(float(period))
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
        """`sparse=None` is dense up to the limit for dense work, and sparse beyond it."""
        if sparse is None:
            sparse = self.order > max_states()
        period = self.stated_period()
        self._check_sizes(sparse)
        self._required("B")
        self._refuse_delays()
        skipped = (*roles.PERIODS, *roles.DELAYS)
        matrices = {role: one.read() for role, one in self.parts.items() if role not in skipped}
        if self.is_second_order:
            self._required("mass")
            matrices.setdefault("damping", scipy.sparse.csc_array((self._side, self._side)))
        if not matrices.keys() & {"C", "Cp", "Cv"}:
            matrices |= self._states_as_outputs(matrices, states_as_outputs)
        if "D" in matrices and np.shape(matrices["D"]) in ((), (1,), (1, 1)):
            matrices |= self._expanded(matrices.pop("D"), matrices)
        return assemble(str(self.path), matrices, period, dt, sparse=sparse)

    def _check_sizes(self, sparse: bool) -> None:
        side, limit = self._side, max_states()
        is_batch = record.VERSION_KEY in self.variables and "E" not in self.parts
        for role, stored in sorted(self.parts.items(), key=lambda part: part[0] not in _SQUARE):
            name, shape = f"{role} in {self.path}", stored.shape
            if len(shape) > 2 and not is_batch and role not in roles.DELAYS:
                raise InputError(f"{name} has shape {shape}; save one model, as matrices.")
            is_scalar = role == "E" and stored.size == 1 < side  # such as Young's modulus
            if is_scalar or (role in _SQUARE and side <= limit < max(shape, default=0)):
                raise InputError(
                    f"{name} has shape {shape}, but the model has {side} states. Correct it, or "
                    f"leave it out with {roles.option({**self.names, role: ''})}."
                )
            is_thin = role in ("B", "C", "Cp", "Cv") and stored.size <= side * limit
            if not (sparse and (is_thin or (role in _SQUARE and stored.kind == SPARSE))):
                check_size(name, shape)
        if not sparse:
            check_size(f"the first-order form of {self.path}", (self.order, self.order))

    def _refuse_delays(self) -> None:
        for role in self.parts.keys() & set(roles.DELAYS):
            if _checks.real_array(role, self.parts[role].read()).any():
                raise InputError(
                    f"{self.path} has a nonzero {role}, and delays are not supported. "
                    "Turn them into states first, with MATLAB's absorbDelay or pade. If it is not "
                    f"this model's, pass {roles.option({**self.names, role: ''})}."
                )

    def _states_as_outputs(self, matrices: dict[str, Matrix], allowed: bool) -> dict[str, Matrix]:
        count = self.order
        if not allowed:
            raise InputError(
                f"{self._obstacle(matrices)}{self.path} has no output matrix C. Add one, name it "
                "with --names C=…, or take the states as outputs with --states-as-outputs (in "
                "Python, states_as_outputs=True)."
            )
        identity = scipy.sparse.eye_array(count, format="csc")
        if self.is_second_order:
            return {"Cp": identity[:, : self._side], "Cv": identity[:, self._side :]}
        return {"C": identity}

    def _obstacle(self, matrices: dict[str, Matrix]) -> str:
        """Do not offer a remedy without saying that it would lead to the next refusal."""
        if "E" in matrices and self.order <= 1000:
            try:
                assemble(str(self.path), matrices | {"C": np.eye(self.order), "D": None}, 0, None)
            except InputError as error:
                return f"with the states as outputs, {error} Also, "
        return ""

    def _expanded(self, D: Matrix, matrices: dict[str, Matrix]) -> dict[str, Matrix]:
        """As in MATLAB, a scalar D stands for every entry."""
        if not (value := _checks.real_array("D", D).item()):
            return {}
        C = next(matrices[role] for role in ("C", "Cp", "Cv") if role in matrices)
        shape = tuple(
            M.shape[axis] if M.ndim == 2 else 1 for M, axis in ((C, 0), (matrices["B"], 1))
        )
        if shape != (1, 1):
            notify(f"D in {self.path} is the scalar {value:g}; as in MATLAB, it fills every entry.")
        return {"D": np.full(shape, value)}
