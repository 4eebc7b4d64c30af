"""One call of a reducer: its checked arguments, its progress, and its use of the cores."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import TypeVar

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall
from jdromor._blas import one_blas_thread
from jdromor._errors import InputError
from jdromor._evaluation.prepared import System, analyse
from jdromor._problems.posing import pose_workable, require_some
from jdromor._problems.problem import Demands
from jdromor._proof.stability import prove_system
from jdromor._types import Progress

Value = TypeVar("Value")

_LARGEST_SMALL_SYSTEM = 500


class Request:
    """One system and a batch of balls."""

    def __init__(
        self,
        caller: str,
        system: System,
        ball: WassersteinBall,
        progress: Progress | None,
        **demands: bool,
    ) -> None:
        if progress is not None and not callable(progress):
            raise InputError(
                f"progress is {progress!r}; pass a function of one string, like print."
            )
        asked = Demands(**{name: _checks.flag(name, value) for name, value in demands.items()})
        self.report = progress or (lambda _: None)
        self.report("analysing the system")
        self.analysis = analyse(system, caller)
        self.states = self.analysis.system.order
        self.problems, self.batch = (
            pose_workable(self.analysis, ball, caller, asked),
            ball.batch_shape,
        )
        require_some(self.problems, self.batch)
        self._helper: ThreadPoolExecutor | None = None

    @contextmanager
    def sharing_cores(self) -> Iterator[None]:
        """BLAS threads only slow small products down, and they spin while JAX wants the cores.

        So a small job turns them off, and gives a second core whole tasks instead.
        """
        if self.states > _LARGEST_SMALL_SYSTEM:
            yield
            return
        with one_blas_thread():
            self._helper = helper = ThreadPoolExecutor(1)
            try:
                helper.submit(prove_system, self.analysis)
                yield
            finally:
                self._helper = None
                helper.shutdown(cancel_futures=True)

    def ahead(self, work: Callable[..., Value], *arguments: object) -> Callable[[], Value]:
        """Begin the work on the second core, if it is free. Call the result to get the value."""
        if self._helper is None:
            return cache(partial(work, *arguments))
        return self._helper.submit(work, *arguments).result
