"""What `reduce`, `refine` and `sweep` share: checked arguments, workspaces and progress."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from jdromor._ambiguity.ball import HostBall, WassersteinBall
from jdromor._errors import InputError
from jdromor._evaluation.analysis import condition, known_matrices
from jdromor._evaluation.certificate import prove_system
from jdromor._evaluation.magnitudes import workable_balls
from jdromor._evaluation.prepared import analyse
from jdromor._linalg.arrays import psd_factor
from jdromor._linalg.normal_form import Triple
from jdromor._reduction.modes import ModeFinder
from jdromor._reduction.pairs import Pair, output_normal
from jdromor._reduction.workspace import Workspace
from jdromor._systems.state_space import StateSpace

Progress = Callable[[str], None]
Value = TypeVar("Value")

FINAL_STEPS, FINAL_TOLERANCE = 1000, 1e-10
_LARGEST_SMALL_SYSTEM = 500


class Job:
    """One system and a batch of balls."""

    def __init__(
        self, caller: str, system: Any, ball: WassersteinBall, progress: Progress | None
    ) -> None:
        if progress is not None and not callable(progress):
            raise InputError(
                f"progress is {progress!r}; pass a function of one string, like print."
            )
        self.report = progress or (lambda _: None)
        self.report("analysing the system")
        self.analysis = analyse(system, caller)
        self.states = len(self.analysis.given.A)
        self.balls, self.batch = workable_balls(self.analysis, ball, caller), ball.batch_shape
        if not self.balls:
            raise InputError(
                f"the batch of balls is empty (shape {self.batch}); give at least one."
            )
        self._finders: dict[Workspace, ModeFinder] = {}
        self._helper: ThreadPoolExecutor | None = None

    @cached_property
    def space(self) -> Workspace:
        return Workspace(self.analysis, self.analysis.core)

    def finder(self, space: Workspace) -> ModeFinder:
        if space not in self._finders:
            self._finders[space] = ModeFinder(space)
        return self._finders[space]

    def image_of(self, model: StateSpace) -> Triple:
        """A stable model, as a model of the system's discrete image."""
        known = known_matrices(model)
        assert known is not None
        return condition(known[0], self.analysis.shift).rounded()

    def pair_of(self, model: StateSpace, ball: HostBall, space: Workspace) -> Pair:
        """A model's dynamics, with any state that its output cannot see put to better use."""
        image = self.image_of(model)
        pair = output_normal(image.A, image.C)
        if pair.order == model.order:
            return pair
        return self.finder(space).grown(pair, psd_factor(ball.typical), model.order)

    @contextmanager
    def sharing_cores(self) -> Iterator[None]:
        """BLAS threads only slow small products down, and they spin while JAX wants the cores.

        So a small job turns them off, and gives a second core whole tasks instead.
        """
        if self.states > _LARGEST_SMALL_SYSTEM:
            yield
            return
        with threadpool_limits(1, user_api="blas"):
            self._helper = helper = ThreadPoolExecutor(1)
            try:
                helper.submit(prove_system, self.analysis)
                yield
            finally:
                self._helper = None
                helper.shutdown(cancel_futures=True)

    def ahead(self, work: Callable[..., Value], *arguments: Any) -> Callable[[], Value]:
        """Begin the work on the second core, if it is free. Call the result to get the value."""
        if self._helper is None:
            return partial(work, *arguments)
        return self._helper.submit(work, *arguments).result
