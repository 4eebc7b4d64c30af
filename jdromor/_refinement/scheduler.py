"""Feeds refinement tasks, for any number of balls, to one compiled program."""

import functools
import os
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import optax

from jdromor import _batching
from jdromor._linalg.arrays import round_up
from jdromor._linalg.chunks import Batch
from jdromor._linalg.normal_form import Triple
from jdromor._linalg.tabulated import Tabulated
from jdromor._precision import standard_promotion
from jdromor._refinement.descent import Descent, Start, descend
from jdromor._refinement.idle_states import TRIAL_POLES, refilled, useful_directions
from jdromor._refinement.objective import Candidate, Objective
from jdromor._refinement.pairs import Pair, empty_pair

# Lockstep lanes wait for the slowest, which pays only where lanes are free.
_ACCELERATOR_LANES = 32
_MAX_THREADS = 8
# A landscape that offers less than so many tolerances is not worth making anew.
_SETTLED, _MAX_SETBACKS = 20, 2
# A task with a larger tolerance only ranks starts.
_ROUGH_TOLERANCE = 1e-5
# A minimum is reached when a fresh local objective can gain no more than this share.
_FOCUSED, _MAX_FOCUSINGS = 1e-8, 10


class Task(NamedTuple):
    objective: Objective
    candidate: Candidate
    max_steps: int = 1000
    tolerance: float = 1e-10


Search: TypeAlias = Generator[list[Task], list[Candidate], Candidate]
"""Asks for refinements, is sent their results, and returns the best."""


@standard_promotion()
def descend_batch(
    system: Tabulated | None,
    starts: Start,
    *,
    order: int,
    optimizer: optax.GradientTransformation | None,
    history_length: int,
    spread: bool,
) -> Descent:
    def on_one_device(system: Tabulated | None, starts: Start) -> Descent:
        def run(start: Start) -> Descent:
            return descend(system, start, order, optimizer, history_length)

        if len(starts.frame) > 1:
            return jax.vmap(run)(starts)
        return jax.tree.map(lambda leaf: leaf[None], run(_lane(starts, 0)))

    return _batching.across_devices(on_one_device, system, starts, spread=spread)


@functools.cache
def _compiled_descent() -> jax.stages.Wrapped:
    """The loop is many small kernels, which these settings compile sooner and run as fast."""
    options = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # they are not in every release of XLA
        options = {}
    return jax.jit(
        descend_batch,
        static_argnames=("order", "optimizer", "history_length", "spread"),
        compiler_options=options if jax.default_backend() == "cpu" else None,
    )


def _lane(batch: Batch, index: int) -> Batch:
    return jax.tree.map(lambda leaf: leaf[index], batch)


class Scheduler:
    """Refines models of up to `order` states. The tasks of one call share their system."""

    def __init__(
        self, order: int, *, batched: bool, optimizer: optax.GradientTransformation | None = None
    ) -> None:
        self.order, self.optimizer = round_up(order, 4), optimizer
        self._program = _compiled_descent()
        self.spread = batched and jax.device_count() > 1
        lanes = _ACCELERATOR_LANES if batched and jax.default_backend() != "cpu" else 1
        self.width = lanes * (jax.device_count() if self.spread else 1)

    def warm_up(self, objective: Objective) -> None:
        """Compile the program for this objective, by a descent of no steps."""
        outputs = len(objective.proxy.system.C)
        start = refilled(empty_pair(outputs), TRIAL_POLES[0], 1)
        self._descend([Task(objective, Candidate("", start), max_steps=0)])

    def refine(self, tasks: list[Task]) -> list[Candidate]:
        return list(map(self._revived, tasks, self._run_all(tasks)))

    def close_in(self, task: Task) -> Candidate | None:
        """Descend to a minimum of the exact objective, through rough ones that match it locally.

        That spares a second compiled program, and steps on a large system. None if it fails.
        """
        found, reached = task.candidate, np.inf
        for _ in range(_MAX_FOCUSINGS):
            if (focused := task.objective.focused_on(found)) is None:
                return None
            (trial,) = self._run([task._replace(objective=focused, candidate=found)])
            exact = trial.history[len(found.history) - 1]
            if not exact < reached:
                return None
            if trial.history[-1] >= exact * (1 - _FOCUSED):
                useful = useful_directions(trial, focused.covariances.typical)
                return trial if trial.converged and useful.shape[1] == trial.pair.order else None
            found, reached = trial, exact
        return None

    def _revived(self, task: Task, found: Candidate) -> Candidate:
        """While the descent ends with idle states, try others in their place."""
        covariance = task.objective.covariances.typical
        for pole in TRIAL_POLES:
            if not found.converged:
                return found
            useful = useful_directions(found, covariance)
            if useful.shape[1] == found.pair.order:
                return found
            start = found._replace(
                pair=refilled(found.pair.restricted(useful), pole, found.pair.order), fit=None
            )
            left = task.max_steps - len(found.history) + max(len(task.candidate.history), 1)
            (trial,) = self._run([task._replace(candidate=start, max_steps=left)])
            if trial.cost < found.cost - task.tolerance:
                found = trial
            elif not trial.converged:
                return found._replace(converged=False)
        is_zero = useful_directions(found, covariance).size == 0
        return found._replace(converged=found.converged and not is_zero)

    def _run_all(self, tasks: list[Task]) -> list[Candidate]:
        groups = [tasks[i : i + self.width] for i in range(0, len(tasks), self.width)]
        if self.width > 1 or len(groups) < 2:
            return [one for group in groups for one in self._run(group)]
        # One descent cannot fill a CPU, so each core takes its own.
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
            return [one for group in pool.map(self._run, groups) for one in group]

    def conduct(self, searches: list[Search]) -> list[Candidate]:
        """Advance searches in step, so that the tasks of all of them form one batch."""
        return _in_step(searches, self._run_all)

    def start(self, task: Task) -> Start:
        landscape, pair, extra = task.objective.landscape(task.candidate, self.order)
        size = self.order + len(pair.C)
        live = np.r_[: pair.order, self.order : size]
        frame = np.zeros((size, size))
        frame[np.ix_(live, live)] = np.hstack([np.vstack(pair), pair.complement()])
        return Start(landscape, frame, extra, np.array(task.max_steps), np.array(task.tolerance))

    def _run(self, tasks: list[Task]) -> list[Candidate]:
        """A landscape that is only local is made anew, until that changes nothing."""
        if (stretch := tasks[0].objective.steps_per_landscape) is None:
            return self._descend(tasks)
        stretch *= 1 if self.optimizer is None else 5  # each one restarts the optimiser
        return _in_step([self._restarting(task, stretch) for task in tasks], self._descend)

    def _restarting(self, task: Task, stretch: int) -> Search:
        """A landscape flatters the model that was found on it, so the next one is the judge."""
        fine = task._replace(tolerance=max(task.tolerance, task.objective.resolution))
        current = best = task.candidate
        left, level, setbacks = task.max_steps, np.inf, 0
        while setbacks < _MAX_SETBACKS:
            (found,) = yield [fine._replace(candidate=current, max_steps=min(left, stretch))]
            if found.first_cost < level or level == np.inf:
                best, level, setbacks = current, found.first_cost, 0
                if not level - found.cost >= _SETTLED * fine.tolerance:
                    # A caller's optimiser may gain nothing because it has not moved.
                    converged = found.converged or (self.optimizer is None and left > 0)
                    return found._replace(converged=converged)
            elif not left:
                break
            else:
                setbacks, stretch = setbacks + 1, max(stretch // 2, 5)
            left -= max(len(found.history) - max(len(current.history), 1), 1)
            if task.tolerance > _ROUGH_TOLERANCE and (found.converged or not left):
                return found
            current = found
        (found,) = yield [fine._replace(candidate=best, max_steps=0)]
        return found._replace(converged=left > 0 and self.optimizer is None)

    def _descend(self, tasks: list[Task]) -> list[Candidate]:
        starts = [self.start(task) for task in tasks]
        starts += [starts[-1]._replace(max_steps=np.array(0))] * (self.width - len(tasks))
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *starts)
        arguments = tasks[0].objective.shared, stacked
        with jax.enable_x64(True):  # the caller's setting may be local to its thread
            descents = self._program(
                *(_batching.on_every_device(arguments) if self.spread else arguments),
                order=self.order,
                optimizer=self.optimizer,
                history_length=round_up(max(task.max_steps for task in tasks) + 1, 1024),
                spread=self.spread,
            )
        descents = jax.device_get(descents)
        return [_continued(task.candidate, _lane(descents, i)) for i, task in enumerate(tasks)]


def _continued(candidate: Candidate, descent: Descent) -> Candidate:
    (A, B, C), r = descent.best.model, candidate.pair.order
    fit = descent.best._replace(model=Triple(A[:r, :r], B[:r], C[:, :r]))
    history = np.r_[candidate.history[:-1], descent.history[: descent.steps + 1]]
    pair = Pair(np.asarray(descent.pair[:r, :r]), np.asarray(descent.pair[len(A) :, :r]))
    return Candidate(
        candidate.start, pair, history, fit, bool(descent.converged), float(descent.first_cost)
    )


def _in_step(
    searches: list[Search], run: Callable[[list[Task]], list[Candidate]]
) -> list[Candidate]:
    results: dict[int, Candidate] = {}
    replies: dict[int, list[Candidate] | None] = dict.fromkeys(range(len(searches)))
    while replies:
        requests = {}
        for index, reply in replies.items():
            search = searches[index]
            try:
                requests[index] = next(search) if reply is None else search.send(reply)
            except StopIteration as stop:
                results[index] = stop.value
        batch = [task for tasks in requests.values() for task in tasks]
        refined = iter(run(batch) if batch else ())
        replies = {index: [next(refined) for _ in tasks] for index, tasks in requests.items()}
    return [results[index] for index in range(len(searches))]
