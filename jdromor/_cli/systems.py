"""From arguments to the system, by the dense or the sparse route, and to the reduced model."""

import contextlib
import re
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import jdromor as jd
from jdromor._cli.wording import rewording
from jdromor._errors import InputError, notify
from jdromor._evaluation.full_order import ROUGH
from jdromor._evaluation.plants import has_dense_proof
from jdromor._evaluation.prepared import System
from jdromor._io.models.load import open_model
from jdromor._io.record import CHANNEL_KEYS
from jdromor._limits import max_states, set_max_states
from jdromor._systems.assemble import leaves_open
from jdromor._systems.periods import describe_time
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.state_space import StateSpace, require_single
from jdromor._types import Progress

Result = TypeVar("Result")

# Below this, dense work takes less time than the rest of a run.
_WORTH_COMPRESSING = 500


def read_system(arguments: Namespace, *, prefer_sparse: bool = True) -> StateSpace | SparseSystem:
    set_max_states(arguments.max_states)
    source = open_model(
        arguments.model,
        arguments.variable,
        arguments.decimal,
        _as_mapping(arguments.names),
        not arguments.states_as_outputs,
        arguments.rayleigh,
        arguments.damping_ratio,
    )
    dt, system = arguments.dt, None
    if arguments.discretize and dt is None and source.stated_period() is None:
        dt = 0.0
    prefer_sparse &= arguments.sparse is None and source.is_sparse
    if prefer_sparse and _WORTH_COMPRESSING < source.order <= max_states():
        with contextlib.suppress(InputError):  # the dense route may still succeed
            system = source.system(dt, arguments.states_as_outputs, True)
    if system is None:
        system = source.system(dt, arguments.states_as_outputs, arguments.sparse)
    if isinstance(system, StateSpace):
        require_single(arguments.model, system)
    return system.discretize(arguments.discretize) if arguments.discretize else system


def with_channels(
    system: StateSpace | SparseSystem, arguments: Namespace
) -> StateSpace | SparseSystem:
    """Keep the channels of --inputs and --outputs."""
    chosen = {}
    for name, count in (("inputs", system.n_inputs), ("outputs", system.n_outputs)):
        if numbers := getattr(arguments, name):
            if max(numbers) > count:
                raise InputError(f"--{name} has {max(numbers)}; choose from 1 to {count}.")
            chosen[name] = [one - 1 for one in numbers]
    return system.select(**chosen) if chosen else system


def by_best_route(
    system: StateSpace | SparseSystem,
    arguments: Namespace,
    progress: Progress,
    work: Callable[[System], Result],
) -> Result:
    """Do the work on a compression if it must be, or if nothing is lost by that, or else densely.

    The library gives a notice whenever a compression loosens a bound, limits the order or has no
    proof. Within the dense limit, such a notice ends the attempt.
    """
    if isinstance(system, StateSpace):
        return work(system)
    if arguments.sparse or system._dense_order > max_states():
        if arguments.keep_unstable:  # only a stable system can be prepared
            return work(system)
        return work(jd.prepare(system, accuracy=ROUGH, progress=progress))
    from jdromor._compression import can_prove

    if not can_prove(system):
        return work(system.to_dense())
    with contextlib.suppress(InputError, jd.Notice), warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(compress|estimate|looser)", jd.Notice)
        prepared = jd.prepare(system, accuracy=ROUGH, progress=progress)
        if prepared.system.order < system.order / 2:
            return work(prepared)
    dense = system.to_dense()
    return work(dense if has_dense_proof(dense) else system)


def read_reduced(arguments: Namespace, dt: float) -> tuple[StateSpace, jd.Reduction | None]:
    """Return REDUCED, and the result that it holds, whose channels become the defaults."""
    name, names = arguments.reduced, _as_mapping(arguments.reduced_names)
    # The readers advise --names and --variable, but those options are for MODEL.
    with rewording(lambda message: re.sub(r"(?<= --)(?=names |variable )", "reduced-", message)):
        source = open_model(name, arguments.reduced_variable, arguments.decimal, names)
        saved = source.reduction() if source.is_reduction else None
        inherits = leaves_open(source.stated_period(), dt)
        model = source.system(dt if inherits else None)
    require_single(name, model)
    if inherits:
        notify(f"{name} states no period, so it is taken as {describe_time(model.dt)}.")
    for option, key in CHANNEL_KEYS.items():
        if saved is not None and key in source.variables and not getattr(arguments, option):
            setattr(arguments, option, [int(one) for one in np.ravel(source.variables[key].read())])
    return model, saved


def _as_mapping(pairs: list[tuple[str, str]] | None) -> dict[str, str]:
    names: dict[str, str] = {}
    for role, name in pairs or ():
        if names.setdefault(role, name) != name:
            raise InputError(f"{role} is named both {names[role]!r} and {name!r}. Keep one.")
    return names
