"""Feeds refinement tasks, for any number of balls, to one compiled program."""

import functools
import os
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jdromor import _batching
from jdromor._ambiguity.ball import HostBall
from jdromor._linalg.arrays import HostArray, round_up
from jdromor._linalg.normal_form import Triple
from jdromor._reduction.descent import Finish, Start, descend
from jdromor._reduction.objective import Plant
from jdromor._reduction.pairs import Pair
from jdromor._reduction.workspace import Workspace

Result = TypeVar("Result")

# Lockstep lanes wait for the slowest, which pays only where lanes are free.
_ACCELERATOR_LANES = 32
_MAX_THREADS = 8


class Task(NamedTuple):
    pair: Pair
    ball: HostBall
    max_steps: int
    tolerance: float


class Outcome(NamedTuple):
    model: Triple
    cost: float  # the logarithm of the error
    covariance: HostArray
    history: HostArray
    converged: bool

    @property
    def pair(self) -> Pair:
        return Pair(self.model.A, self.model.C)

    @property
    def steps(self) -> int:
        return len(self.history) - 1


@functools.partial(jax.jit, static_argnames=("optimizer", "history_length", "spread"))
def descend_batch(
    plant: Plant, starts: Start, *, optimizer: Any, history_length: int, spread: bool
) -> Finish:
    def on_one_device(plant: Plant, starts: Start) -> Finish:
        run = functools.partial(descend, plant, optimizer=optimizer, history_length=history_length)
        if len(starts.frame) > 1:
            return jax.vmap(run)(starts)
        finish = run(jax.tree.map(lambda leaf: leaf[0], starts))
        return jax.tree.map(lambda leaf: leaf[None], finish)

    return _batching.mapper(spread)(on_one_device, plant, starts)


class Runner:
    """Refines pairs of up to `order` states on one workspace."""

    def __init__(
        self, space: Workspace, order: int, *, batched: bool, optimizer: Any = None
    ) -> None:
        self.space, self.optimizer = space, optimizer
        self.order = round_up(order, 4)
        self.spread = batched and jax.device_count() > 1
        lanes = _ACCELERATOR_LANES if batched and jax.default_backend() != "cpu" else 1
        self.width = lanes * (jax.device_count() if self.spread else 1)
        self.plant = _batching.on_every_device(space.plant) if self.spread else space.plant

    def __call__(self, tasks: list[Task]) -> list[Outcome]:
        groups = [tasks[i : i + self.width] for i in range(0, len(tasks), self.width)]
        if self.width > 1 or len(groups) < 2:
            finishes = [self._run(group) for group in groups]
        else:  # one descent cannot fill a CPU, so each core takes its own
            with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
                finishes = list(pool.map(self._run, groups))
        return [
            self._outcome(task, jax.tree.map(lambda leaf, lane=lane: leaf[lane], finish))
            for group, finish in zip(groups, finishes, strict=True)
            for lane, task in enumerate(group)
        ]

    def _run(self, tasks: list[Task]) -> Finish:
        starts = [self.start(task) for task in tasks]
        starts += [starts[-1]._replace(max_steps=np.int64(0))] * (self.width - len(tasks))
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *starts)
        with jax.enable_x64(True):  # the caller's setting may be local to its thread
            finish = descend_batch(
                self.plant,
                _batching.on_every_device(stacked) if self.spread else stacked,
                optimizer=self.optimizer,
                history_length=round_up(max(task.max_steps for task in tasks) + 1, 1024),
                spread=self.spread,
            )
        return jax.device_get(finish)

    def start(self, task: Task) -> Start:
        pair = self.space.graded(task.pair, task.ball.typical)
        size = self.order + len(pair.C)
        live = np.r_[: pair.order, self.order : size]
        frame = np.zeros((size, size))
        frame[np.ix_(live, live)] = np.hstack([np.vstack(pair), pair.complement()])
        target = self.space.target(task.ball, pair.order)
        return Start(frame, target, np.int64(task.max_steps), np.float64(task.tolerance))

    def _outcome(self, task: Task, finish: Any) -> Outcome:
        r = task.pair.order
        model = Triple(finish.pair[:r, :r], finish.best.B[:r], finish.pair[self.order :, :r])
        history = finish.history[: finish.steps + 1]
        return Outcome(
            model, float(finish.cost), finish.best.covariance, history, bool(finish.converged)
        )


def run_together(
    runner: Runner, searches: list[Generator[list[Task], list[Outcome], Result]]
) -> list[Result]:
    """Advance searches in step, so that the tasks of all of them form one batch."""
    results: dict[int, Result] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while replies:
        requests = {}
        for index, reply in replies.items():
            try:
                requests[index] = searches[index].send(reply)
            except StopIteration as stop:
                results[index] = stop.value
        outcomes = iter(runner([task for tasks in requests.values() for task in tasks]))
        replies = {index: [next(outcomes) for _ in tasks] for index, tasks in requests.items()}
    return [results[index] for index in range(len(searches))]
