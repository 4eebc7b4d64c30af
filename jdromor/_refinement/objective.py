"""What the descent and the search know of a ball: a function to minimise."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from jdromor._ambiguity.covariance_set import CovarianceSet
from jdromor._linalg.arrays import AnyArray, HostArray
from jdromor._linalg.normal_form import Triple
from jdromor._linalg.tabulated import Tabulated
from jdromor._refinement.pairs import Pair


class Fit(NamedTuple):
    """A model of the system's discrete image, with an estimate of its worst case."""

    model: Triple
    direct: AnyArray  # D̂ − D
    cost: AnyArray  # the logarithm of the error, with any penalty
    error: AnyArray
    covariance: AnyArray  # of the worst input, as the objective's proxy sees it
    stale: AnyArray  # the landscape is about to stop being true


class Candidate(NamedTuple):
    """A model on its way through the search. It has a fit once it has been refined."""

    start: str
    pair: Pair
    history: HostArray = np.zeros(0)  # the best error after each step that led here
    fit: Fit | None = None
    converged: bool = False
    first_cost: float = np.inf  # where its last descent began

    @property
    def cost(self) -> float:
        return np.inf if self.fit is None else float(self.fit.cost)


class Landscape(eqx.Module):
    """The traced side of an objective. A place on it is a pair [Â; Ĉ] and some further numbers."""

    @abstractmethod
    def fit(self, system: Tabulated | None, pair: Array, extra: Array) -> tuple[Fit, object]:
        """The model at a place, and whatever `units` can reuse of the work."""

    @abstractmethod
    def units(self, frame: Array, fit: Fit, work: object) -> Array:
        """A factor of the inverse curvature, in which the optimiser's steps are measured."""

    @abstractmethod
    def step(self, units: Array, scaled: Array) -> tuple[Array, Array]:
        """A step of the optimiser, as a turn of the pair and a change of the further numbers."""


class Objective(ABC):
    """One ball's worst case, as a function of the model.

    Good models of `proxy`, for white inputs with these `covariances`, are good starts.
    """

    proxy: Tabulated
    covariances: CovarianceSet
    shared: Tabulated | None = None  # what the landscapes of a batch have in common
    steps_per_landscape: int | None = None  # if a landscape is true only near where it was made
    resolution: float = 0.0  # a relative gain per step that is too small to trust

    def focused_on(self, candidate: Candidate) -> "Objective | None":
        """One as cheap as this rough one, that has the exact value and slope at this candidate."""
        return None

    @abstractmethod
    def landscape(self, candidate: Candidate, capacity: int) -> tuple[Landscape, Pair, HostArray]:
        """A landscape around a candidate, and its place there. Orders up to `capacity` fit."""
