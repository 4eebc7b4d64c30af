"""Refuses work that will not fit in memory, if possible before it starts."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jdromor._compression.factorization import diagonal
from jdromor._compression.fill import envelope_entries, factor_entries
from jdromor._compression.pencil import Pencil
from jdromor._errors import InputError
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.sparse_input import Sparse

# For each entry of L: the proof's factors, and a copy to check them or one shift's factors.
_BYTES_AN_ENTRY = 70
_BYTES_A_STATE, _BYTES_A_STATE_AND_COLUMN = 900, 80
# BLAS ends the process if it cannot get its buffers, so these are never counted on.
_RESERVE = 100e6
_REMEDY = "Free some memory or raise the limit on it, or use a coarser mesh."


def available_bytes() -> float:
    """The least that the machine, its container and the process's limit leave. Linux only."""
    address_space = _number("/proc/self/limits", r"Max address space\s+(\d+)")
    container = _number("/sys/fs/cgroup/memory.max", r"(\d+)")
    rooms = (
        1024 * _number("/proc/meminfo", r"MemAvailable:\s+(\d+)"),
        address_space - 1024 * _number("/proc/self/status", r"VmSize:\s+(\d+)"),
        container - 1024 * _number("/proc/self/status", r"VmRSS:\s+(\d+)"),
    )
    return min((room for room in rooms if not math.isnan(room)), default=math.inf)


def _number(path: str, pattern: str) -> float:
    try:
        found = re.search(pattern, Path(path).read_text("utf-8"))
    except (OSError, UnicodeError):
        return math.nan
    return float(found[1]) if found else math.nan


def require_room(pencil: Pencil) -> None:
    n, width = pencil.A.shape[0], min(pencil.B.shape[1], pencil.C.shape[0])
    model, available = pencil.companion, available_bytes()
    # The proof for a second-order model factors a matrix of four such blocks.
    parts, blocks = ((pencil.E, pencil.A), 1) if model is None else (model[:3], 4)

    def needed(entries: float) -> float:
        vectors = n * (_BYTES_A_STATE + _BYTES_A_STATE_AND_COLUMN * width)
        return _RESERVE + vectors + _BYTES_AN_ENTRY * blocks * entries

    if needed(n * n / 2) <= available:
        return
    least = needed(0)
    if least <= available:
        links: Sparse = sum(abs(one) + abs(one.T) for one in parts)
        pattern = Sparse(links + diagonal(np.ones(links.shape[0])) != 0)
        if needed(envelope_entries(pattern)) <= available:
            return
        least = needed(factor_entries(pattern))
    if least > available:
        raise InputError(
            f"factoring this system of {n:,} states needs about {least / 1e9:.2g} GB of memory or "
            f"more, but only {max(available, 0) / 1e9:.2g} GB is available. {_REMEDY}"
        )


@contextlib.contextmanager
def refusing_if_out_of_memory(system: SparseSystem) -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError, SystemError) as error:
        # SuperLU reports a failed allocation in several ways, one of them an invalid argument.
        if not re.search("malloc|memory|gstrf was called", repr(error), re.IGNORECASE):
            raise
        raise InputError(
            f"the memory ran out while compressing this system of {system.order:,} states. "
            + _REMEDY
        ) from None
