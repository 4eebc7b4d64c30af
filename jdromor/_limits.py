"""The size above which a model is refused before any dense work starts."""

from jdromor._errors import InputError

DEFAULT_MAX_STATES = 5000
_max_states = DEFAULT_MAX_STATES


def set_max_states(limit: int) -> int:
    """Set the largest number of states of a dense system.

    The time of dense work grows as n³, and its memory as n².

    Args:
        limit: The new limit, for the whole process. It is 5,000 at first.

    Returns:
        The previous limit.
    """
    global _max_states
    if isinstance(limit, bool) or not hasattr(limit, "__index__") or limit < 1:
        raise InputError(f"the state limit is {limit!r}; give a whole number of at least 1.")
    previous, _max_states = _max_states, int(limit)
    return previous


def max_states() -> int:
    return _max_states


def quick_states() -> int:
    """Return the size up to which a dense proof, in about a minute, is preferred to an estimate."""
    return min(1500, _max_states)


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a system matrix with a side over the limit."""
    if max(shape[-2:], default=0) > _max_states:
        size = " × ".join(f"{side:,}" for side in shape)
        raise InputError(
            f"{name} is {size}, over the limit of {_max_states:,} states for dense work. Raise it "
            "with --max-states or jdromor.set_max_states if memory allows, or keep the model's "
            "matrices sparse, in a file or a SparseSystem."
        )
