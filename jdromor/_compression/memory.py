"""Refuses work that will not fit in memory, if possible before it starts.

Only Linux tells how much memory is left. Elsewhere it counts as unlimited.
"""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.linalg

from jdromor._compression.fill import factor_entries
from jdromor._errors import InputError
from jdromor._linalg.arrays import to_device
from jdromor._systems.sparse_input import Sparse

# For each entry of L: the proof's factors, and a copy to check them or one shift's factors.
_BYTES_AN_ENTRY = 80
# For each unknown: the work space, and 60 vectors of the basis for each column that starts it.
_BYTES_AN_UNKNOWN, _BYTES_A_COLUMN = 900, 480
_RESERVE = 100e6  # for the dense work
_ADDRESSES_FOR_A_THREAD = 1e9  # several times its stack, its heap and its buffers in BLAS
_REMEDY = "Free some memory or raise the limit on it, or use a coarser mesh."


def require_memory(pattern: Sparse, columns: int, states: int) -> None:
    """Refuse a system whose factors, with this pattern, and whose basis will not fit."""
    # BLAS and JAX reserve memory on first use, and hang or abort if there is none by then.
    block = np.ones((200, 200))
    to_device(scipy.linalg.blas.dgemm(1, block, block @ block))
    n, available = pattern.shape[0], _available_bytes()
    needed = _RESERVE + n * (_BYTES_AN_UNKNOWN + _BYTES_A_COLUMN * columns)
    if needed <= available < needed + _BYTES_AN_ENTRY * n * n / 2:
        needed += _BYTES_AN_ENTRY * factor_entries(pattern)
    if needed > available:
        raise InputError(
            f"factoring this system of {states:,} states needs about {needed / 1e9:.2g} GB of "
            f"memory or more, but only {max(available, 0) / 1e9:.2g} GB is available. {_REMEDY}"
        )


@contextlib.contextmanager
def refusing_if_out_of_memory(states: int) -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError, SystemError) as error:
        # SuperLU reports a failed allocation in several ways, one of them an invalid argument.
        if not re.search("malloc|memory|gstrf was called", repr(error), re.IGNORECASE):
            raise
        raise InputError(
            f"the memory ran out while compressing this system of {states:,} states. {_REMEDY}"
        ) from None


def address_space() -> float:
    """Return the bytes that the process may still reserve, whether or not it uses them."""
    limit = _number("/proc/self/limits", r"Max address space\s+(\d+)", math.inf)
    return limit - 1024 * _number("/proc/self/status", r"VmSize:\s+(\d+)", 0)


def spare_threads() -> int:
    """Return 1 if another thread may help, or 0 if what it reserves could be missed."""
    return int(address_space() > _ADDRESSES_FOR_A_THREAD)


def _available_bytes() -> float:
    """Return the least that the machine, its container and the process's limit leave."""
    machine = 1024 * _number("/proc/meminfo", r"MemAvailable:\s+(\d+)", math.inf)
    container = _number("/sys/fs/cgroup/memory.max", r"(\d+)", math.inf)
    used = 1024 * _number("/proc/self/status", r"VmRSS:\s+(\d+)", 0)
    return min(machine, container - used, address_space())


def _number(path: str, pattern: str, default: float) -> float:
    try:
        found = re.search(pattern, Path(path).read_text("utf-8"))
    except (OSError, UnicodeError):
        return default
    return float(found[1]) if found else default
