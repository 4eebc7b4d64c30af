"""How much memory is left. Only Linux tells; elsewhere it counts as unlimited."""

import math
import re
from pathlib import Path


def address_space() -> float:
    """The bytes that the process may still reserve, whether or not it uses them."""
    limit = _number("/proc/self/limits", r"Max address space\s+(\d+)", math.inf)
    return limit - 1024 * _number("/proc/self/status", r"VmSize:\s+(\d+)", 0)


def available_bytes() -> float:
    """The least that the machine, its container and the process's limit leave."""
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
