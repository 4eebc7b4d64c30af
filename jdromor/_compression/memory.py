"""Refuses work that will not fit in memory, if possible before it starts."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from jdromor._compression.factorization import diagonal
from jdromor._compression.fill import envelope_entries, factor_entries
from jdromor._compression.pencil import Pencil
from jdromor._compression.room import available_bytes
from jdromor._errors import InputError
from jdromor._linalg.arrays import to_device
from jdromor._systems.sparse import SparseSystem
from jdromor._systems.sparse_input import Sparse

# For each entry of L: the proof's factors, and a copy to check them or one shift's factors.
_BYTES_AN_ENTRY = 80
_BYTES_A_STATE, _BYTES_A_STATE_AND_COLUMN = 900, 80
_RESERVE = 100e6  # for the dense work
_REMEDY = "Free some memory or raise the limit on it, or use a coarser mesh."


def _start_libraries() -> None:
    """BLAS and JAX reserve memory on first use, and hang or abort if there is none by then."""
    block = np.ones((200, 200))
    to_device(scipy.linalg.blas.dgemm(1, block, block @ block))


def require_room(pencil: Pencil) -> None:
    _start_libraries()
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
