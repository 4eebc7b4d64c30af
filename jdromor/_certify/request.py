"""One call that needs an order: its checked arguments, its progress, and its use of the cores."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

from jdromor import _checks
from jdromor._ambiguity.ball import WassersteinBall, checked_ball
from jdromor._certify.certifier import Certifier, Constraints
from jdromor._certify.posing import pose_workable, require_some, resolve_output_weights, resolved
from jdromor._certify.stability import prove_system
from jdromor._errors import InputError, notify
from jdromor._evaluation.plants import split_off
from jdromor._evaluation.prepared import System, full_order_model, system_of
from jdromor._precision import require_float64
from jdromor._threads import CORES, Workers, one_blas_thread
from jdromor._types import Numbers, Progress

_LARGEST_SMALL_SYSTEM = 500


class Request:
    """One system and a batch of balls, checked.

    Attributes:
        given: The system as the user gave it.
        split: Its stable part and its kept poles, if `keep_unstable` has set any aside.
        full: The stable part, with its output weights.
        certifiers: One for each ball, in row-major order.
    """

    def __init__(
        self,
        caller: str,
        system: System,
        ball: WassersteinBall,
        progress: Progress | None,
        keep_unstable: bool = False,
        output_weights: Numbers | str | None = None,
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
        with one_blas_thread() if self.given.order <= _LARGEST_SMALL_SYSTEM else nullcontext():
            full = full_order_model(system, caller, progress)
        self.full = full.weighted(resolve_output_weights(full, ball, output_weights, caller))
        if doubt := self.full.unproved:
            notify(f"every bound is only an estimate: {doubt}.")
        self._pose = partial(pose_workable, ball=ball, caller=caller, constraints=asked)
        self.certifiers, self.batch = self._pose(self.full), ball.batch_shape
        if not allow_empty:
            require_some(self.certifiers, self.batch)

    @property
    def kept_order(self) -> int:
        return 0 if self.split is None or self.split.kept is None else self.split.kept.order

    def resolve(self, error: Callable[[Certifier], float]) -> None:
        """Make a compression accurate enough for models with about this error."""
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
    def sharing_cores(self) -> Iterator[Workers]:
        """Give threads for whole tasks. BLAS keeps its own for a large system on many cores."""
        large = self.full.system.order > _LARGEST_SMALL_SYSTEM and CORES > 2
        with nullcontext() if large else one_blas_thread(), Workers() as workers:
            workers.start(lambda: prove_system(self.full).energy(refined=False))
            yield workers
