"""The limits of the machine and its control groups (cgroups), and a check that work fits in memory."""

import contextlib
import ctypes
import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_CGROUPS = "/sys/fs/cgroup"


def _lines(path: str) -> list[str]:
    try:
        return Path(path).read_text().splitlines()
    except (OSError, ValueError):
        return []


def _mounts(controller: str) -> Iterator[tuple[str, str]]:
    """Each possible mount point of a controller, with the group at its root. For cgroups v2, `controller` is empty."""
    yield f"{_CGROUPS}/{controller}", "/"
    for line in _lines("/proc/self/mountinfo"):
        mount, _, source = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not source:
            continue
        kind = source[0]
        controllers = source[-1].split(",")
        if (kind == "cgroup" and controller in controllers) or (kind == "cgroup2" and not controller):
            yield mount[4], mount[3]


def cgroup_folders(controller: str) -> list[Path]:
    """The folders of this process's control group and of all above it, since the limits of each apply."""
    groups = {"": "/", controller: "/"}
    for line in _lines("/proc/self/cgroup"):
        after_number = line.partition(":")[2]
        controllers, _, path = after_number.partition(":")
        groups |= {name: path for name in controllers.split(",") if name in groups}
    folders = []
    for name, path in groups.items():
        group = PurePosixPath(path)
        for mount, top in _mounts(name):
            is_visible = group.is_relative_to(top) and ".." not in group.parts
            below = group.relative_to(top) if is_visible else PurePosixPath()
            folders += [Path(mount, level) for level in (below, *below.parents)]
    return list(dict.fromkeys(folders))


class _MemoryStatus(ctypes.Structure):
    """Windows's MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def _physical_memory() -> float:
    """The machine's memory in bytes, or infinity if the system does not report it."""
    if sys.platform == "win32":
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        return status.physical if ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)) else math.inf
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return math.inf


@cache
def _capacity() -> float:
    """The machine's memory in bytes, or the share of its container or job if that is less."""
    limits = [_physical_memory()]
    for folder in cgroup_folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def require_memory(size: float, what: str) -> None:
    """Raise if `what`, which needs `size` bytes, does not fit in this machine's memory."""
    if size > _capacity():
        raise ValueError(
            f"{what} would need about {size / 2**30:,.1f} GiB of memory, and this machine has "
            f"{_capacity() / 2**30:,.1f} GiB; ask for fewer"
        )
