"""The result of `worst_case`."""

import dataclasses
from collections.abc import Callable

import jax
from jaxtyping import Array, Float


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class WorstCase:
    """The largest steady-state mean squared error over a ball, and the covariance that attains it.

    The covariance is that of the filter's input, if the ball has a filter. For a correlated ball it
    takes `worst_spectrum` to describe the worst input, and if that holds a tone, the covariance's
    derivative is NaN.

    For a large batch the covariances cost several times as much as the errors, so they are worked
    out when they are first used.

    Attributes:
        error: The worst case, with the batch axes of the model and the ball.
        covariance: The covariance that attains it.
    """

    error: Float[Array, "*batch"]
    covariance: Float[Array, "*batch inputs inputs"]

    def __reduce__(self) -> tuple[type["WorstCase"], tuple[Array, Array]]:
        return WorstCase, (self.error, self.covariance)


class _Deferred:
    """Stands for the covariance of a result that does not hold one yet."""

    def __get__(self, result: WorstCase | None, _: type) -> "Array | _Deferred":
        if result is None:
            return self
        vars(result)["covariance"] = covariance = vars(result)["_find_covariance"]()
        return covariance


WorstCase.covariance = _Deferred()  # type: ignore[assignment,misc]


def deferred(error: Array, find_covariance: Callable[[], Array]) -> WorstCase:
    """Return a `WorstCase` whose covariance is computed when it is first read."""
    result = object.__new__(WorstCase)
    vars(result).update(error=error, _find_covariance=find_covariance)
    return result
