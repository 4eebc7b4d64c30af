"""Getting a user's model ready to be compared with a system."""

from jdromor._errors import InputError
from jdromor._evaluation.full_order import condition
from jdromor._evaluation.prepared import Prepared, System, system_of
from jdromor._linalg import doubling
from jdromor._linalg.arrays import is_traced
from jdromor._linalg.conditioning import growth_limit
from jdromor._linalg.enclosure import VerificationError
from jdromor._systems import cayley
from jdromor._systems.assemble import same_period
from jdromor._systems.foreign import as_model
from jdromor._systems.matrices import known_matrices
from jdromor._systems.periods import describe_time
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.stability import poles_of
from jdromor._systems.state_space import StateSpace


def matching_model(system: StateSpace | SparseSystem, model: System) -> StateSpace:
    """Return the model as a `StateSpace`, if its channels and period are the system's."""
    model = as_model(system_of(model) if isinstance(model, Prepared) else model, system.dt)
    if (model.n_inputs, model.n_outputs) != (system.n_inputs, system.n_outputs):
        raise InputError(
            f"the model has {model.n_inputs} inputs and {model.n_outputs} outputs, but the system "
            f"has {system.n_inputs} and {system.n_outputs}. Pass a model of this system."
        )
    if not same_period(model.dt, system.dt):
        remedy = "Give both one period (--dt, or dt= in Python, for a file that states none)"
        if not (system.dt and model.dt):
            remedy = f"Discretize the continuous one at {system.dt or model.dt:g}"
        raise InputError(
            f"dt differs: the system is {describe_time(system.dt)}, and the model is "
            f"{describe_time(model.dt)}. {remedy}, or correct the dt that is wrong."
        )
    return model


def well_conditioned(model: StateSpace) -> StateSpace:
    """Return a model in better coordinates, if its values are known and its powers grow large."""
    known = None if is_traced(model) or model.batch_shape else known_matrices(model)
    if known is None:
        return model
    given, D = known
    poles = poles_of(given.A, continuous=model.dt == 0)
    if not poles.stable:
        return model
    shift = cayley.shift_for(poles.values, model.dt)
    behaviour = doubling.decay(cayley.to_discrete(given, shift).A)
    if behaviour.stable and behaviour.peak <= growth_limit(model.order):
        return model
    try:
        better = cayley.from_discrete(condition(given, shift).system.rounded(), shift)
    except VerificationError:
        return model
    return StateSpace(*better, D, dt=model.dt)
