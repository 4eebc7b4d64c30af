"""What the reducers return."""

from __future__ import annotations

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np

from jdromor._ambiguity.ball import WassersteinBall
from jdromor._reduction.lmi import LMIResult
from jdromor._rounding import lower, upper
from jdromor._systems.state_space import StateSpace, take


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
    """

    model: StateSpace
    bound: Any
    worst_covariance: Any
    nominal_error: Any
    lower_bound: Any
    relative_error: Any
    lmi: LMIResult | None
    truncation_bound: Any
    plain_truncation_bound: Any
    history: Any
    steps: Any
    converged: Any
    ball: WassersteinBall
    # Static, so that a result can pass through `jax.jit` like any other tree of arrays.
    _starts: tuple[str, ...] = eqx.field(static=True)

    @property
    def start(self) -> Any:
        batch = self.model.batch_shape
        return np.reshape(self._starts, batch) if batch else self._starts[0]

    def __getitem__(self, index: Any) -> Reduction:
        batch = self.model.batch_shape
        if not batch:
            raise TypeError("only the result for a batch of balls can be indexed.")
        return with_starts(take(self, batch, index), np.ravel(self.start[index]).tolist())

    def __repr__(self) -> str:
        if not isinstance(self.bound, float):
            bounds = np.array2string(np.asarray(self.bound), threshold=8, formatter={"all": upper})
            return f"Reduction(model={self.model!r}, bound={' '.join(bounds.split())})"
        return (
            f"Reduction(model={self.model!r}, bound={upper(self.bound)}, "
            f"lower_bound={lower(self.lower_bound)}, nominal_error={self.nominal_error:.6g}, "
            f"relative_error={self.relative_error:.3g}, start={self.start!r}, "
            f"converged={self.converged})"
        )


def with_starts(result: Reduction, starts: list[str]) -> Reduction:
    return dataclasses.replace(result, _starts=tuple(starts))
