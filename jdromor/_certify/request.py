"""One call that needs an order: its checked arguments, its progress, and its use of the cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import TypeVar

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall, checked_ball
from jdromor._certify.certifier import Certifier, Constraints
from jdromor._certify.posing import pose_workable, require_some, resolved
from jdromor._certify.stability import prove_system
from jdromor._errors import InputError, notify
from jdromor._evaluation.plants import split_off
from jdromor._evaluation.prepared import System, full_order_model, system_of
from jdromor._precision import require_float64
from jdromor._threads import one_blas_thread
from jdromor._types import Progress

Value = TypeVar("Value")

_LARGEST_SMALL_SYSTEM = 500


class Request:
    """One system and a batch of balls. The problems are about the system's stable part."""

    def __init__(
        self,
        caller: str,
        system: System,
        ball: WassersteinBall,
        progress: Progress | None,
        keep_unstable: bool = False,
        *,
        allow_empty: bool = False,
        **constraints: bool,
    ) -> None:
        self.report = _checks.reporter(progress)
        asked = Constraints(
            **{name: _checks.flag(name, value) for name, value in constraints.items()}
        )
        require_float64(caller)
        self.given, self.split = system_of(system), None
        ball = checked_ball(ball, self.given)
        self.report("analysing the system")
        if _checks.flag("keep_unstable", keep_unstable):
            system, self.split = split_off(system, caller)
        self.full = full_order_model(system, caller, progress)
        if doubt := self.full.doubt:
            notify(f"every bound is only an estimate: {doubt}.")
        self._pose = partial(pose_workable, ball=ball, caller=caller, constraints=asked)
        self.certifiers, self.batch = self._pose(self.full), ball.batch_shape
        if not allow_empty:
            require_some(self.certifiers, self.batch)
        self._helper: ThreadPoolExecutor | None = None
        self._urgent: ThreadPoolExecutor | None = None

    @property
    def kept_order(self) -> int:
        return 0 if self.split is None or self.split.kept is None else self.split.kept.order

    def resolve(self, error: Callable[[Certifier], float]) -> None:
        """Make the stand-in accurate enough for models with about this error."""
        certifiers = resolved(self.full, self._pose, lambda _, one: error(one), self.certifiers)
        self.certifiers, self.full = certifiers, certifiers[0].full if certifiers else self.full

    def aim_at(self, order: object) -> int:
        """Check a model's order and get ready for it. Returns the order of its stable part."""
        whole, kept = _checks.order_within(order, self.given.order), self.kept_order
        if whole < kept:
            raise InputError(
                f"order is {whole}, but the {kept} unstable or marginal poles that are kept count "
                f"towards it. Choose an order of at least {kept}."
            )
        needed = max((one.least_order for one in self.certifiers), default=0)
        if whole < kept + needed:
            raise InputError(
                f"order is {whole}, but matching the steady-state gain takes {needed} stable "
                f"state{'s' * (needed > 1)}. Choose an order of at least {kept + needed}, or "
                "leave out match_dc (--match-dc)."
            )
        self.resolve(lambda one: one.lower_bound(whole - kept))
        return whole - kept

    @contextmanager
    def sharing_cores(self) -> Iterator[None]:
        """A second core gets whole tasks.

        BLAS's own threads only slow small products down, and they spin while JAX wants the cores.
        So they are off, unless the system is large and there are cores to spare.
        """
        large = self.full.system.order > _LARGEST_SMALL_SYSTEM
        with nullcontext() if large and (os.cpu_count() or 1) > 2 else one_blas_thread():
            self._helper, self._urgent = pools = ThreadPoolExecutor(1), ThreadPoolExecutor(2)
            try:
                self._helper.submit(lambda: prove_system(self.full).energy(refined=False))
                yield
            finally:
                self._helper = self._urgent = None
                for pool in pools:
                    pool.shutdown(cancel_futures=True)

    def ahead(self, work: Callable[..., Value], *arguments: object) -> Callable[[], Value]:
        """Queue work that is not needed until the end. Call the result to get its value."""
        return _begun(self._helper, work, arguments)

    def meanwhile(self, work: Callable[..., Value], *arguments: object) -> Callable[[], Value]:
        """The same for work that the search will soon wait for."""
        return _begun(self._urgent, work, arguments)


def _begun(
    pool: ThreadPoolExecutor | None, work: Callable[..., Value], arguments: tuple[object, ...]
) -> Callable[[], Value]:
    if pool is None:
        return cache(partial(work, *arguments))
    return pool.submit(work, *arguments).result
