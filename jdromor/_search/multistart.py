"""Runs the compiled local solver from many starts."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import optax

from jdromor import _batching
from jdromor._linalg.arrays import HostArray, round_up
from jdromor._linalg.normal_form import Triple
from jdromor._linalg.tabulated import Tabulated
from jdromor._solver.compiling import quickly_compiled
from jdromor._solver.descent import Descent, Solver
from jdromor._solver.nodes import Responses
from jdromor._solver.objective import Fit, Objective
from jdromor._solver.pairs import Pair
from jdromor._solver.solve import solve
from jdromor._threads import Workers

# Lockstep lanes wait for the slowest, which pays only where lanes are free.
_ACCELERATOR_LANES = 32


class Candidate(NamedTuple):
    """A model on its way through the search.

    Attributes:
        start: The name of the start that it came from.
        history: The worst case after each step that led here.
        fit: None until the solver has been at this pair.
        first_cost: The cost at which its last solve began.
    """

    start: str
    pair: Pair
    history: HostArray = np.zeros(0)
    fit: Fit | None = None
    converged: bool = False
    first_cost: float = np.inf

    @property
    def cost(self) -> float:
        return np.inf if self.fit is None else float(self.fit.cost)

    @property
    def error(self) -> float:
        return np.inf if self.fit is None else float(self.fit.error)


class Task(NamedTuple):
    """One run of the solver. `max_steps`, `tolerance` and `goal` are as in `Solver`."""

    objective: Objective
    candidate: Candidate
    max_steps: int = 1000
    tolerance: float = 1e-10
    goal: float = np.inf


class Multistart:
    """Solves tasks of up to `capacity` states, all with one compiled program."""

    def __init__(
        self, capacity: int, workers: Workers, optimizer: optax.GradientTransformation | None = None
    ) -> None:
        self.capacity, self.workers, self.optimizer = round_up(capacity, 4), workers, optimizer
        self.lanes = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_LANES

    def __call__(self, tasks: list[Task], *, spread: bool = False) -> list[Candidate]:
        """Return where each task ends. They share their system. If `spread`, all devices work."""
        if (width := self.lanes * (jax.device_count() if spread else 1)) == 1:
            return self.workers.map(self._solve_one, tasks)
        groups = (tasks[i : i + width] for i in range(0, len(tasks), width))
        return [one for group in groups for one in self._solve_together(group, width, spread)]

    def _arguments(self, task: Task) -> tuple:
        objective, candidate, steps, tolerance, goal = task
        solver = Solver(
            max(steps, 0),
            max(tolerance, objective.resolution or 0),
            goal,
            self.optimizer,
            round_up(max(steps, 1000) + 1, 1024),
        )
        return objective, objective.start(candidate.pair, self.capacity, candidate.fit), solver

    def _solve_one(self, task: Task) -> Candidate:
        found = _compiled_one(self._arguments(task), order=self.capacity)
        return _continued(task.candidate, jax.tree.map(np.asarray, found))

    def _solve_together(self, tasks: list[Task], width: int, spread: bool) -> list[Candidate]:
        def is_shared(node: object) -> bool:
            return isinstance(node, Tabulated | Responses)

        parts = [eqx.partition(self._arguments(one), is_shared, is_leaf=is_shared) for one in tasks]
        lanes = [own for _, own in parts + parts[-1:] * (width - len(tasks))]
        arguments = parts[0][0], jax.tree.map(lambda *leaves: np.stack(leaves), *lanes)
        arguments = _batching.on_every_device(arguments) if spread else arguments
        found = _compiled_lanes(*arguments, order=self.capacity, spread=spread)
        found = jax.device_get(found)
        return [
            _continued(task.candidate, jax.tree.map(lambda leaf, i=i: leaf[i], found))
            for i, task in enumerate(tasks)
        ]


def _solve_one(arguments: tuple, *, order: int, spread: bool = False) -> Descent:
    objective, start, solver = arguments
    return solve(objective, start, order, solver)


def _solve_lanes(shared: tuple, lanes: tuple, *, order: int, spread: bool) -> Descent:
    def in_lane(shared: tuple, own: tuple) -> Descent:
        return _solve_one(eqx.combine(own, shared), order=order)

    return _batching.map_items(in_lane, shared, lanes, _ACCELERATOR_LANES, spread=spread)


_jit = functools.partial(jax.jit, static_argnames=("order", "spread"))
_compiled_one, _compiled_lanes = (
    quickly_compiled(_solve_one, _jit),
    quickly_compiled(_solve_lanes, _jit),
)


def _continued(candidate: Candidate, descent: Descent) -> Candidate:
    """Return the candidate after a descent, without the states of padding."""
    (frame, _), fit, r = descent.best.iterate, descent.best.fit, candidate.pair.order
    A, B, C = fit.model
    return Candidate(
        candidate.start,
        Pair(frame[:r, :r], frame[len(A) :, :r]),
        np.r_[candidate.history[:-1], descent.history[: descent.steps + 1]],
        fit._replace(model=Triple(A[:r, :r], B[:r], C[:, :r])),
        bool(descent.converged),
        float(descent.first_cost),
    )
