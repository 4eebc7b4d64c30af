"""From a plant as it comes to the stable part that the bounds are about."""

from jdromor._evaluation.models import matching_model
from jdromor._evaluation.prepared import Prepared, System, require_concrete, system_of
from jdromor._limits import max_states
from jdromor._systems.matrices import system_poles
from jdromor._systems.splitting import Split, classify_poles, split_unstable, stable_parts
from jdromor._systems.state_space import StateSpace, require_single


def split_off(system: System, caller: str) -> tuple[System, Split | None]:
    """The stable part, and the split, unless the system is its own stable part."""
    dense = _to_split(system, caller)
    if dense is None or not classify_poles(dense).kept.any():
        return system, None
    split = split_unstable(dense)
    return split.stable, split


def without_shared_poles(
    system: System, models: list[StateSpace], caller: str, keep_unstable: bool
) -> tuple[System, list[StateSpace]]:
    """A stable system and models with the same differences as the given ones.

    The unstable poles of the system must cancel. With `keep_unstable`, so must the marginal ones
    that are stable by a hair.
    """
    # The models are small, so ask them first: if they are stable, nothing can cancel.
    if not keep_unstable and all(map(is_stable, models)):
        return system, models
    dense = _to_split(system, caller)
    if dense is None or (
        not classify_poles(dense).kept.any() if keep_unstable else is_stable(dense)
    ):
        return system, models
    parts = [stable_parts(dense, one) for one in models]
    return parts[0][0], [model for _, model in parts]


def comparable(
    system: System, model: System, caller: str, keep_unstable: bool = False
) -> tuple[System, StateSpace]:
    """The same for one model, from any library."""
    model = matching_model(system_of(system), model)
    require_single("the model", model)
    system, (model,) = without_shared_poles(system, [model], caller, keep_unstable)
    return system, model


def _to_split(system: System, caller: str) -> StateSpace | None:
    """The dense form in which poles can be split off; None for a sparse system that has none."""
    given = system_of(system)
    require_concrete(given, caller)
    if isinstance(given, StateSpace):
        return given
    from jdromor._compression import can_prove

    stays = isinstance(system, Prepared) or given.order > max_states() or can_prove(given)
    return None if stays else given.to_dense()


def is_stable(system: StateSpace) -> bool:
    return system_poles(system).stable
