"""Calling a conic solver without disturbing the process. Importing this imports cvxpy."""

import signal
import threading

import cvxpy as cp
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from jdromor._errors import InputError

_SCS_INTERRUPTED = -5
_ITERATION_LIMITS = {"SCS": "max_iters", "CLARABEL": "max_iter"}
# SCS swaps the process's handler of Ctrl-C, so overlapping solves could leave its own in place.
_solving = threading.Lock()


class Program(cp.Problem):
    """A problem whose answer the caller judges, whatever the solver thinks of it."""

    _interrupted = _failed = False

    def attempt(self, solver: str, defaults: dict[str, object], options: dict[str, object]) -> bool:
        """Solve, and return whether the solver gave an answer. `options` are the user's."""
        try:
            with _solving:
                self.solve(solver=solver, **(defaults | options))
        except cp.SolverError:
            return False
        except (TypeError, ValueError, OverflowError) as error:
            if not options:
                raise
            raise InputError(
                f"solver_options is {options!r}, which {solver} refuses: {str(error).rstrip('.')}. "
                f"Use that solver's own settings, such as {{{_ITERATION_LIMITS[solver]!r}: 100}}."
            ) from error
        if self._interrupted:
            _pass_on_ctrl_c()
        return not self._failed

    def unpack_results(self, solution: object, chain: SolvingChain, inverse_data: object) -> None:
        """Take the solver's answer without cvxpy's warning that it is inexact.

        A warnings filter would do the same, but it would reach all threads.
        """
        report = solution.get("info", {}) if isinstance(solution, dict) else {}
        self._interrupted = report.get("status_val") == _SCS_INTERRUPTED
        answer = chain.invert(solution, inverse_data)
        self._failed = answer.status in cp.settings.ERROR
        if not self._failed:
            self.unpack(answer)


def _pass_on_ctrl_c() -> None:
    """Send the main thread the interrupt that SCS took, since Python's handler runs there."""
    if hasattr(signal, "pthread_kill") and (main := threading.main_thread().ident):
        signal.pthread_kill(main, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)
