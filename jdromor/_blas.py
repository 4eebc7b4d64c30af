"""Turning BLAS's threads off for a while. The setting belongs to the whole process."""

import contextlib
import threading
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_holders: set[object] = set()
_restore = contextlib.ExitStack()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Calls on several threads may overlap, so the last one out restores what the first found."""
    holder = object()
    try:
        with _lock:
            if not _holders:
                _restore.enter_context(threadpool_limits(1, user_api="blas"))
            _holders.add(holder)
        yield
    finally:
        with _lock:
            _holders.discard(holder)
            if not _holders:
                _restore.close()
