"""The memory and cores that this process may use, so that work is refused before it starts."""

import os
from decimal import Decimal
from pathlib import Path

from markovq.support.errors import TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26
_UNITS = ("bytes", "kB", "MB", "GB", "TB", "PB", "EB")


def cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def available_memory() -> int:
    """Bytes that can be allocated without swapping or passing a container's limit."""
    import psutil

    limits = [int(psutil.virtual_memory().available)]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return max(min(limits), 0)


def require_memory(size: float, what: str, *, cure: str) -> None:
    """Raise `TooLargeError` unless `size` bytes are available for `what`."""
    if size > _ALWAYS_FITS and size > (available := available_memory()):
        raise TooLargeError(
            f"{what} would need about {_bytes(size)} of memory, "
            f"and {_bytes(available)} is available: {cure}"
        )


def _bytes(size: float) -> str:
    # Decimal, because a count of states can be an integer beyond the range of a double.
    amount = Decimal(size if isinstance(size, int) else float(size))
    power = min(max(amount.adjusted(), 0) // 3, len(_UNITS) - 1)
    return f"{amount.scaleb(-3 * power):.3g} {_UNITS[power]}"
