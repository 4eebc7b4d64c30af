"""What to return when the order is so high that nothing need be lost."""

from jdromor._errors import notify
from jdromor._evaluation.full_order import FullOrderModel
from jdromor._systems.state_space import StateSpace


def is_exact(full: FullOrderModel, order: int, kept: int = 0) -> bool:
    """Whether the order leaves nothing to reduce. If so, the user is told."""
    minimal = full.minimal_order
    if order >= minimal:
        whole = kept + (minimal if not kept or full.form.weights.any() else 0)
        verdict = f"the system's minimal order, {whole}, so the model is exact to rounding"
        if full.is_compressed:
            verdict = f"{whole}, that of the system's stand-in, so the model is the stand-in"
        notify(
            f"order {order + kept} is at or above {verdict}. "
            f"It has {whole} state{'s' * (whole > 1)}."
        )
    return order >= minimal


def exact_model(full: FullOrderModel) -> StateSpace:
    return full.exact_model()
