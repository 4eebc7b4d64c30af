"""The only place where the package starts threads or changes BLAS's.

One descent, proof or LMI cannot fill a CPU, and each spends its time in compiled code that releases
Python's lock. So whole tasks run side by side, and BLAS's own threads are turned off meanwhile:
they only slow small products down, and they spin while JAX wants the cores.
"""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Value = TypeVar("Value")

CORES = min(os.cpu_count() or 1, 8)


class Workers:
    """A pool of threads, for use in a `with` block. Work that has not begun ends with the block.

    With no threads, the caller does each piece of work when it asks for the result.
    """

    def __init__(self, threads: int = CORES) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads else None
        self._float64 = jax.dtypes.canonicalize_dtype(float) == "float64"

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def start(self, work: Callable[..., Value], *arguments: object) -> Callable[[], Value]:
        """Queue the work, and return a function that gives its result.

        That function does the work itself if no thread has begun it, so tasks may wait for others.
        """
        result: Future[Value] = Future()
        unclaimed = threading.Lock()

        def run() -> None:
            if not unclaimed.acquire(blocking=False):
                return
            try:
                with jax.enable_x64(self._float64):  # the caller's may be local to its thread
                    result.set_result(work(*arguments))
            except BaseException as error:
                result.set_exception(error)

        def wait() -> Value:
            run()
            return result.result()

        if self._pool:
            self._pool.submit(run)
        return wait

    def map(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Apply the work to each item. The caller's thread takes items from the far end."""
        waiting = [self.start(work, item) for item in items]
        return [wait() for wait in reversed(waiting)][::-1]

    def one_ahead(self, work: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        """Yield the results in order, and work on the next item while the caller uses each."""
        waiting = (self.start(work, item) for item in items)
        wait = next(waiting, None)
        while wait is not None:
            result, wait = wait(), next(waiting, None)
            yield result


_limiting = threading.Lock()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Turn BLAS's threads off for the whole process.

    Only the thread that set the limit can lift it. So of calls that overlap, the first owns it.
    """
    with contextlib.ExitStack() as stack:
        if _limiting.acquire(blocking=False):
            stack.callback(_limiting.release)
            stack.enter_context(threadpool_limits(1, user_api="blas"))
        yield
