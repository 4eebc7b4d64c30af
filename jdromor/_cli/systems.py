"""From arguments to the system, by the dense or the sparse route, and to the reduced model."""

import contextlib
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator

import jdromor as jd
from jdromor._errors import InputError, notify
from jdromor._evaluation.full_order import ROUGH
from jdromor._io.models.load import open_model
from jdromor._io.models.model_file import ModelFile
from jdromor._limits import max_states, set_max_states
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace, require_single
from jdromor._types import Progress

# Below this, dense work takes less time than the rest of a run.
_WORTH_COMPRESSING = 500


def read_system(arguments: Namespace, *, prefer_sparse: bool = True) -> StateSpace | SparseSystem:
    set_max_states(arguments.max_states)
    names = _as_mapping(arguments.names)
    source = open_model(
        arguments.model,
        arguments.variable,
        arguments.decimal,
        names,
        needs_outputs=not arguments.states_as_outputs,
    )
    dt = arguments.dt
    if arguments.discretize and dt is None and source.stated_period() is None:
        dt = 0.0
    system = None
    if prefer_sparse and source.is_sparse and _WORTH_COMPRESSING < source.order <= max_states():
        with contextlib.suppress(InputError):  # the dense route may still succeed
            system = source.system(dt, arguments.states_as_outputs, True)
    if system is None:
        system = source.system(dt, arguments.states_as_outputs, None)
    if isinstance(system, StateSpace):
        require_single(arguments.model, system)
    return system.discretize(arguments.discretize) if arguments.discretize else system


def routed(system: StateSpace | SparseSystem, progress: Progress) -> StateSpace | jd.Prepared:
    """Compressed if it must be, or if that gives a proof and a much smaller system."""
    if isinstance(system, StateSpace):
        return system
    if system.order > max_states():
        return jd.prepare(system, accuracy=ROUGH, progress=progress)
    from jdromor._compression import can_prove

    with contextlib.suppress(InputError, jd.Notice), warnings.catch_warnings():
        warnings.simplefilter("error", jd.Notice)  # that it fell short
        if can_prove(system):
            prepared = jd.prepare(system, accuracy=ROUGH, progress=progress)
            if prepared.system.order < system.order / 2:
                return prepared
    return system.to_dense()


def open_reduced(arguments: Namespace) -> ModelFile:
    names = _as_mapping(arguments.reduced_names)
    return open_model(arguments.reduced, arguments.reduced_variable, arguments.decimal, names)


@contextlib.contextmanager
def advising_on_reduced() -> Iterator[None]:
    """The readers advise --names and --variable, but those options are for MODEL."""

    def reworded(message: object) -> str:
        return re.sub(r"(?<= --)(?=names |variable )", "reduced-", str(message))

    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        raise InputError(reworded(error)) from error
    finally:
        for warning in caught:
            notify(reworded(warning.message))


def _as_mapping(pairs: list[tuple[str, str]] | None) -> dict[str, str]:
    names: dict[str, str] = {}
    for role, name in pairs or ():
        if names.setdefault(role, name) != name:
            raise InputError(f"{role} is named both {names[role]!r} and {name!r}. Keep one.")
    return names
