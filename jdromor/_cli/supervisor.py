"""Stopping at once on Ctrl-C.

Python acts on a signal only between its own instructions. A compilation or a factorisation can
delay that by minutes, SCS takes the signal for itself, and unwinding through JAX's threads can
crash. So the work runs in a child that never sees the signal, and its parent kills it.
"""

import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn


def can_supervise() -> bool:
    """Forking is safe only before numerical libraries have started their threads."""
    return (
        hasattr(os, "fork")
        and "numpy" not in sys.modules
        and threading.active_count() == 1
        and (sys.stdout, sys.stderr) == (sys.__stdout__, sys.__stderr__)
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        and signal.getsignal(signal.SIGCHLD) is signal.SIG_DFL
    )


def supervise(work: Callable[[], int]) -> int:
    """The status of `work`, or minus the signal that ended it. It leaves no partial file."""
    _occupy_standard_descriptors()
    names_in, names_out = os.pipe()
    lifeline_in, lifeline_out = os.pipe()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGCHLD})
    signal.signal(signal.SIGCHLD, lambda *_: None)  # some systems drop a signal with no handler
    try:
        child = os.fork()
    except OSError:  # no room for another process
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return work()
    if child == 0:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, {*mask, signal.SIGINT})
        os.close(lifeline_out)
        _serve(work, names_out, lifeline_in)
    os.close(names_out)
    os.close(lifeline_in)
    status = _wait_for(child)
    with open(names_in, "rb") as names:
        _remove(names.read().split(b"\0")[:-1])
    os.close(lifeline_out)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return status


def _wait_for(child: int) -> int:
    """The signals stay blocked: a handler would miss one that came just before the wait began."""
    while signal.sigwait({signal.SIGINT, signal.SIGCHLD}) == signal.SIGCHLD:
        ended, status = os.waitpid(child, os.WNOHANG)
        if ended:
            return os.waitstatus_to_exitcode(status)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second one must not break the last words
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    return -signal.SIGINT


def _serve(work: Callable[[], int], names: int, lifeline: int) -> NoReturn:
    status, partial_files = 1, []

    def announce(path: os.PathLike[str]) -> None:
        partial_files.append(os.fsencode(path))
        os.write(names, partial_files[-1] + b"\0")

    def end_with_the_parent() -> None:
        os.read(lifeline, 1)
        _remove(partial_files)
        os._exit(1)

    try:
        from jdromor._io import paths

        gc.set_threshold(100_000)  # imports and tracing make many objects, and little garbage
        paths.partial_file_watchers.append(announce)
        threading.Thread(target=end_with_the_parent, daemon=True).start()
        status = work()
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
    finally:
        os._exit(status)


def _remove(names: list[bytes]) -> None:
    for name in names:
        with contextlib.suppress(OSError):
            os.unlink(name)


def _occupy_standard_descriptors() -> None:
    """A file opened in the place of a closed standard error would receive libraries' remarks."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
