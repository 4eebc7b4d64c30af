"""A model beside its system and the balanced truncations of its order, for logs and pictures."""

from typing import NamedTuple

import numpy as np

from jdromor._ambiguity.ball import WassersteinBall, with_radius
from jdromor._certify.bounds import Evaluation
from jdromor._certify.posing import pose, resolved
from jdromor._evaluation.plants import comparable
from jdromor._evaluation.prepared import System, full_order_model
from jdromor._evaluation.simulation import replay
from jdromor._linalg.arrays import HostArray
from jdromor._reduction.baselines import truncations
from jdromor._reduction.result import Reduction
from jdromor._systems.splitting import live_order
from jdromor._systems.state_space import StateSpace

_ROUNDING_LEVEL = 1e-10  # as a share of the RMS output


class Replay(NamedTuple):
    """The errors that are met on a log.

    Attributes:
        error: The model's mean squared error, with the output weights, as in the bound.
        relative_error: Its RMS error over the RMS output for that log, without the weights.
        truncations: That ratio for the weighted and the plain truncation, if there are any.
        rows: How many of the log's rows were run.
    """

    error: float
    relative_error: float
    truncations: list[float]
    rows: int

    def exceeds(self, bound: float) -> bool:
        """Whether the error is above a bound, by more than the simulation's own rounding."""
        return bool(self.error > bound and self.relative_error > _ROUNDING_LEVEL)


class Comparison:
    """The stable parts of a system and a model. The poles that the model keeps cancel.

    Attributes:
        full: The system, with the output weights. A compression is fine enough to show the error.
        model: The model.
        truncations: The truncation that is weighted by the nominal input, and the plain one. There
            are none at an order that leaves nothing to choose.
    """

    def __init__(
        self,
        system: System,
        model: StateSpace,
        ball: WassersteinBall,
        found: Reduction | Evaluation,
        keep_unstable: bool,
    ) -> None:
        system, self.model = comparable(system, model, "a comparison", keep_unstable)
        full, centre = full_order_model(system, "a comparison"), with_radius(ball, 0.0)
        if found.output_weights is not None:
            weights, plain = np.ravel(found.output_weights)[: model.n_outputs], full
            full = plain.recall(("weighted", weights.tobytes()), lambda: plain.weighted(weights))
        error = float(np.min(found.nominal_error))
        (certifier,) = resolved(
            full, lambda one: pose(one, centre, "a comparison"), lambda *_: error
        )
        self.full, order = certifier.full, live_order(self.model)
        reducible = 0 < order < self.full.minimal_order
        self.truncations = list(truncations(certifier, order).models.values()) if reducible else []

    @classmethod
    def of(cls, system: System, result: Reduction) -> "Comparison":
        return cls(system, result.model, result.ball, result, result._kept is not None)

    def replay(self, log: HostArray, period: float) -> Replay:
        """Run a log through all of them. A continuous system holds each row for `period`."""
        outputs, errors, rows = replay(
            self.full.system, [self.model, *self.truncations], log, period
        )
        weights = 1.0 if self.full.output_weights is None else self.full.output_weights
        with np.errstate(divide="ignore", invalid="ignore"):
            own, *others = np.where(
                errors.any(1), np.sqrt(errors.sum(1) / outputs.sum()), 0
            ).tolist()
        return Replay(float(np.sum(errors[0] * weights**2)), own, others, rows)
