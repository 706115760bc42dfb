"""Refuse work that cannot fit in memory, before it starts."""

import contextlib
import math
import os
from functools import cache
from pathlib import Path


@cache
def _capacity() -> float:
    """The machine's memory in bytes, or its container's share if that is less."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limits)


def require_memory(size: float, what: str) -> None:
    """Raise if `what`, which needs `size` bytes, is beyond this machine."""
    if size > _capacity():
        raise ValueError(
            f"{what} would need about {size / 2**30:,.1f} GiB of memory, and this machine has "
            f"{_capacity() / 2**30:,.1f} GiB; ask for fewer"
        )
