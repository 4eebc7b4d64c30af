"""From a plant as it comes to the stable part that the bounds are about."""

from jdromor._evaluation.models import matching_model
from jdromor._evaluation.prepared import Prepared, System, require_concrete, system_of
from jdromor._limits import max_states, quick_states
from jdromor._systems.matrices import exact_form, system_poles
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.splitting import Split, classify_poles, split_unstable, stable_parts
from jdromor._systems.state_space import StateSpace, require_single


def split_off(system: System, caller: str) -> tuple[System, Split | None]:
    """Return the stable part and the split, which is None if the system is its own stable part."""
    dense, rest = _to_split(system, caller)
    if dense is None or not classify_poles(dense).kept.any():
        return system, None
    split = split_unstable(dense)
    return rest or split.stable, split


def without_shared_poles(
    system: System, models: list[StateSpace], caller: str, keep_unstable: bool
) -> tuple[System, list[StateSpace]]:
    """Return a stable system and models with the same differences as the given ones.

    The unstable poles of the system must cancel. With `keep_unstable`, so must the marginal ones
    that are stable by a hair.
    """
    # The models are small, so ask them first: if they are stable, nothing can cancel.
    if not keep_unstable and all(map(is_stable, models)):
        return system, models
    dense, rest = _to_split(system, caller)
    if dense is None or (
        not classify_poles(dense).kept.any() if keep_unstable else is_stable(dense)
    ):
        return system, models
    parts = [stable_parts(dense, one) for one in models]
    return rest or parts[0][0], [model for _, model in parts]


def comparable(
    system: System, model: System, caller: str, keep_unstable: bool = False
) -> tuple[System, StateSpace]:
    """Do what `without_shared_poles` does for one model, which may come from any library."""
    model = matching_model(system_of(system), model)
    require_single("the model", model)
    system, (model,) = without_shared_poles(system, [model], caller, keep_unstable)
    return system, model


def _to_split(system: System, caller: str) -> tuple[StateSpace | None, SparseSystem | None]:
    """Return a dense system that holds all the poles to split off, or None if there are none.

    Of a large system it holds only the rigid-body modes, and the rest is returned beside it.
    """
    given = system_of(system)
    require_concrete(given, caller)
    if isinstance(given, StateSpace):
        return given, None
    from jdromor._compression import can_prove, rigid_part

    if isinstance(system, Prepared) or given._without_rigid_modes:
        return None, None
    # Only the dense route finds growing poles too, but a structure seldom has those.
    size, rigid = given._dense_order, None
    if size > max_states() or (given._structure is not None and size > quick_states()):
        rigid = rigid_part(given)
    if rigid is None and size <= max_states():
        return None if can_prove(given) else given.to_dense(), None
    return rigid, given._replace(_without_rigid_modes=True)


def has_dense_proof(system: StateSpace) -> bool:
    """Whether the system's conversion is verified and its poles are clearly stable."""
    return not exact_form(system).unproved and is_stable(system)


def is_stable(system: StateSpace) -> bool:
    return system_poles(system).stable
