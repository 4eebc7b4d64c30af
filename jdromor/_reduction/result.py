"""What the reducers return."""

from __future__ import annotations

import dataclasses
from types import EllipsisType
from typing import TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jdromor._ambiguity.ball import WassersteinBall, with_filter
from jdromor._lmi.stage import LMIResult
from jdromor._rounding import lower, upper
from jdromor._stacking import stack
from jdromor._systems.indexing import take
from jdromor._systems.state_space import StateSpace
from jdromor._types import Figure

_Axis: TypeAlias = int | slice | EllipsisType | list[int] | np.ndarray


class Reduction(eqx.Module):
    """A reduced model and what is known of its error. All errors are mean squared output errors.

    For a batch of balls every field has the batch axes in front, and `result[i]` is one result.

    Attributes:
        model: The reduced model.
        bound: The certified worst case: no law in the ball gives a larger error.
        worst_covariance: A covariance in the ball at which the worst case is attained.
        nominal_error: The error at the centre of the ball.
        lower_bound: No model of this order has a smaller worst case.
        relative_error: The root of `bound` over the system's worst-case RMS output.
        relative_nominal_error: The nominal RMS error over the nominal RMS output. This is the error
            to expect on an ordinary day. It is None for a file of a release that did not save it.
        output_errors: The same for each output, over that output's own size.
        output_weights: The factor on each output's error, or None. The weights enter every error
            but the two above.
        slack: The share of the worst case that could be given up for a smaller nominal error.
        lmi: The LMI stage's result; None where that stage was not run.
        truncation_bound: The certified worst case of balanced truncation weighted by the nominal
            covariance; None from `refine`.
        plain_truncation_bound: The same without the weight.
        history: The best worst case so far along the path that led to `model`, from the first
            start to `bound`. The values between are estimates. A batch repeats last values.
        steps: The number of optimiser steps on that path.
        converged: Whether the last refinement stopped because it could gain no more.
        start: The name of the start that won.
        ball: The ball.
        kept_poles: The unstable and marginal poles that `keep_unstable` kept. Every error is then
            that of the stable part. Simulated apart, two unstable systems still diverge.
        certified: False if the error of a compression or of a conversion could not be
            bounded. Every bound is then only an estimate.
        doubt: The reason, if the result is not certified.
    """

    model: StateSpace
    bound: Figure
    worst_covariance: Float[Array, "*batch inputs inputs"]
    nominal_error: Figure
    lower_bound: Figure
    relative_error: Figure
    lmi: LMIResult | None
    truncation_bound: Figure | None
    plain_truncation_bound: Figure | None
    history: Float[np.ndarray, "*batch steps"]
    steps: int | np.ndarray
    converged: bool | np.ndarray
    ball: WassersteinBall
    # Static, so that a result can pass through `jax.jit` like any other tree of arrays.
    _starts: tuple[str, ...] = eqx.field(static=True)
    doubt: str | None = eqx.field(static=True, default=None)
    _kept: tuple[complex, ...] | None = eqx.field(static=True, default=None)  # None: not split
    relative_nominal_error: Figure | None = None
    output_errors: Float[np.ndarray, "*batch outputs"] | None = None
    output_weights: Float[np.ndarray, "*batch outputs"] | None = None
    slack: float = eqx.field(static=True, default=0.0)

    @property
    def certified(self) -> bool:
        """Whether `bound` is proved. If it is not, `doubt` gives the reason."""
        return self.doubt is None

    @property
    def kept_poles(self) -> np.ndarray:
        """The unstable and marginal poles that `keep_unstable` carried into the model."""
        return np.array(self._kept or (), complex)

    @property
    def start(self) -> str | np.ndarray:
        """The name of the start that led to the model, or an array of names for a batch."""
        batch = self.model.batch_shape
        return np.reshape(self._starts, batch) if batch else self._starts[0]

    def __getitem__(self, index: _Axis | tuple[_Axis, ...]) -> Reduction:
        batch = self.model.batch_shape
        if not batch:
            raise TypeError("only the result for a batch of balls can be indexed.")
        starts = np.ravel(np.reshape(self._starts, batch)[index]).tolist()
        return _restored(take(_batched_part(self), batch, index), self, starts)

    def __repr__(self) -> str:
        name = "bound" if self.certified else "estimate"
        name = name if self._kept is None else f"{name} for the stable part"
        if not isinstance(self.bound, float):
            bounds = np.array2string(
                np.asarray(self.bound), threshold=8, formatter={"float_kind": upper}
            )
            return f"Reduction(model={self.model!r}, {name}={' '.join(bounds.split())})"
        nominal = self.relative_nominal_error
        return (
            f"Reduction(model={self.model!r}, {name}={upper(self.bound)}, "
            f"lower_bound={lower(self.lower_bound)}, nominal_error={self.nominal_error:.6g}, "
            f"relative_nominal_error={nominal if nominal is None else format(nominal, '.3g')}, "
            f"relative_error={self.relative_error:.3g}, start={self.start!r}, "
            f"converged={self.converged})"
        )


def _batched_part(result: Reduction) -> Reduction:
    """Without the names, and without the filter, which the balls of a batch share."""
    return dataclasses.replace(result, ball=with_filter(result.ball, None), _starts=())


def _restored(part: Reduction, like: Reduction, starts: list[str]) -> Reduction:
    ball = with_filter(part.ball, like.ball.filter)
    return dataclasses.replace(part, ball=ball, _starts=tuple(starts))


def leading_poles(model: StateSpace, count: int) -> tuple[complex, ...]:
    """Those of the first states, where the kept part stands. A stack shares that part."""
    A = np.asarray(model.A).reshape(-1, model.order, model.order)[0]
    return tuple(map(complex, np.linalg.eigvals(A[:count, :count])))


def stacked(results: list[Reduction], batch: tuple[int, ...]) -> Reduction:
    """Return the results for the balls of a batch as one result with batch axes."""
    longest = max(len(one.history) for one in results)

    def aligned(one: Reduction) -> Reduction:
        history = np.pad(one.history, (0, longest - len(one.history)), mode="edge")
        return dataclasses.replace(_batched_part(one), history=history)

    joined = stack([aligned(one) for one in results], batch)
    return _restored(joined, results[0], [one._starts[0] for one in results])
