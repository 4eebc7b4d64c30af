"""From a sparse system to the equations that are compressed, and the proof that they are stable.

For a discrete system, z = (1 + s) / (1 − s) turns zE − A into (s(E + A) − (A − E)) / (1 − s). So
all work is done on the pencil (E + A, A − E), whose error matrices are half the discrete ones.
"""

import contextlib
from functools import cached_property

import numpy as np

from jdromor._compression import diagnosis
from jdromor._compression.bounds import power_of_two
from jdromor._compression.companion import equations_of
from jdromor._compression.equations import Equations, exact
from jdromor._compression.factorization import diagonal, dissection_order
from jdromor._compression.feedthrough import strictly_proper
from jdromor._compression.memory import require_memory
from jdromor._compression.multipliers import multiplied_forms, with_positive_diagonal
from jdromor._compression.proof import Proof, prove
from jdromor._compression.rigid import LowestModes, lowest_modes
from jdromor._compression.supports import without_supports
from jdromor._errors import InputError
from jdromor._linalg.arrays import HostArray
from jdromor._linalg.enclosure import VerificationError
from jdromor._linalg.normal_form import Triple
from jdromor._systems.sparse import SparseSystem

MAX_THIN_SIDE, MAX_WIDE_SIDE = 48, 2000
_ALIKE = 100  # the largest ratio between the sizes of outputs that are alike
_MAX_UNIT = 1e120  # energies are squares, which must stay far from overflow and underflow


class Formulation:
    """The system without supports and feedthrough, in continuous time, scaled and ordered.

    Attributes:
        equations: Those of the transposed system if `transposed`, so that the inputs are few.
        input_units: The power of two that each input's column was divided by.
        output_unit: The same for all outputs.
        enclosed: Whether the radii of `equations` are proved to cover the given system.
    """

    def __init__(self, system: SparseSystem) -> None:
        self.discrete = system.dt > 0 and not system.held
        equations = equations_of(system).equilibrated()
        # The transposed system has one remainder for all outputs, which would swamp a small one.
        sensors = np.max([abs(C.centre).max(axis=1).toarray().ravel() for C in equations.C], axis=0)
        alike = sensors.max() <= _ALIKE * sensors.min() or system.n_inputs > MAX_THIN_SIDE
        fewer = system.n_outputs < system.n_inputs
        self.transposed = bool(fewer and alike and equations.is_transposable)
        thin, wide = (system.n_inputs, system.n_outputs)[:: -1 if self.transposed else 1]
        if thin > MAX_THIN_SIDE or wide > MAX_WIDE_SIDE:
            raise InputError(
                f"the system has {system.n_inputs:,} inputs and {system.n_outputs:,} outputs, but "
                f"the sparse method takes at most {MAX_THIN_SIDE} of one kind and "
                f"{MAX_WIDE_SIDE:,} of the other (and only so few inputs if the outputs mix "
                "positions, velocities and accelerations). Select or combine those that matter "
                "(--inputs, --outputs), or, if it fits, use system.to_dense()."
            )
        forces = (abs(equations.B.centre) + abs(equations.Bq.centre)).max(axis=0).toarray().ravel()
        self.input_units = power_of_two(np.where(forces > 0, forces, forces.max()))
        self.output_unit = float(power_of_two(sensors.max()))
        scales = np.log10([self.input_units.max(), self.output_unit, equations.typical_speed()])
        if not max(abs(scales[0] + scales[1]), 3 * abs(scales[2])) < np.log10(_MAX_UNIT):
            raise InputError(
                f"the system's gain is near 1e{scales[0] + scales[1]:.0f} and its speed near "
                f"1e{scales[2]:.0f}, which float64 cannot square. Rescale the inputs, the outputs "
                "or time, so that the numbers are nearer 1."
            )
        outputs = np.full(system.n_outputs, self.output_unit)
        equations = equations.with_units(self.input_units, outputs)
        equations = equations.transposed() if self.transposed else equations
        equations = equations if self.discrete else without_supports(equations)
        equations = equations.restricted(dissection_order(equations.pattern()))
        require_memory(equations.pattern(), thin, system.order)
        equations, self.enclosed = strictly_proper(equations)
        self.equations = with_positive_diagonal(_pencil(equations) if self.discrete else equations)

    def proved(self) -> tuple[Equations, Proof] | None:
        """Return a dissipative form of the equations with its proof, if one is found."""
        if self.enclosed and not self.equations.damping_ratio:
            for form in multiplied_forms(self.equations, self.discrete):
                with contextlib.suppress(VerificationError):
                    return form, prove(form, self.discrete)
        return None

    @cached_property
    def lowest_modes(self) -> LowestModes:
        """Refuses equations that do not determine their unknowns."""
        diagnosis.require_solvable(self.equations)
        modes = lowest_modes(self.equations)
        assert modes is not None
        return modes

    def oriented(self, matrix: HostArray) -> HostArray:
        """Return a gain of `equations` as one of the given system."""
        return (matrix.T if self.transposed else matrix) * self.input_units * self.output_unit

    def in_given_units(self, model: Triple) -> Triple:
        return Triple(model.A, model.B * self.input_units, model.C * self.output_unit)


def _pencil(equations: Equations) -> Equations:
    """An algebraic equation, which no input enters by now, is imposed on the next state instead."""
    minus_A, E = equations.H
    shifted = exact(diagonal(1.0 * (equations.degrees(1) == 0))) @ minus_A
    minus_A, E = minus_A - shifted, E + shifted
    return equations._replace(H=(E + minus_A, E - minus_A))
