"""Which compiled module runs, and on how many threads."""

import contextlib
import importlib
import math
import multiprocessing
import os
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from threadpoolctl import ThreadpoolController

from fasttomo._checks import whole_number

_QUOTA_FILES = (
    ["/sys/fs/cgroup/cpu.max"],
    ["/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "/sys/fs/cgroup/cpu/cpu.cfs_period_us"],
)


@cache
def _module(instruction_set: str) -> ModuleType:
    return importlib.import_module(f"fasttomo.kernels._{instruction_set}")


@cache
def instruction_sets() -> tuple[str, ...]:
    """Those that this processor runs, widest first."""
    return tuple(name for name, supported in _module("baseline").cpu_supports().items() if supported)


def instruction_set() -> str:
    """The widest one, unless FASTTOMO_ISA names another."""
    name = os.environ.get("FASTTOMO_ISA", "").strip().lower() or instruction_sets()[0]
    if name not in instruction_sets():
        raise ValueError(f"FASTTOMO_ISA must be one of {', '.join(instruction_sets())} on this processor, got {name!r}")
    return name


def native_module() -> ModuleType:
    """The kernels for the chosen instruction set."""
    return _module(instruction_set())


def has_openmp() -> bool:
    """Whether the kernels were built with OpenMP."""
    return bool(_module("baseline").has_openmp)


@cache
def _container_quota() -> float:
    """The processors that a container may use, or infinity."""
    for files in _QUOTA_FILES:
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path(file).read_text() for file in files).split())
            if quota > 0:
                return math.ceil(quota / period)
    return math.inf


class _Process:
    """What is shared by all the runs in this process."""

    def __init__(self, forked: bool = False) -> None:
        self.forked = forked
        self.lock = threading.Lock()
        self.runs = 0
        self.blas_limit: Any = None


_process = _Process()


def _after_fork() -> None:
    global _process
    _process = _Process(forked=True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def is_forked() -> bool:
    """Whether this process is a forked child."""
    return _process.forked


def thread_count(requested: int | None = None) -> int:
    """The threads to use: as requested, or else what OpenMP, the affinity mask and the container allow.

    A worker of a process pool or a Dask cluster takes one unless told otherwise, since its siblings need the other
    cores. A forked child always gets one, since GNU OpenMP hangs there if the parent has used it.
    """
    if requested is not None:
        requested = whole_number(requested, "threads", most=1024)
    if _process.forked or not has_openmp():
        return 1
    if requested is not None:
        return requested
    if multiprocessing.parent_process() is not None:
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else math.inf
    return int(min(_module("baseline").openmp_threads(), allowed, _container_quota()))


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: its idle threads would spin against OpenMP's, and its sums could vary with them."""
    process = _process
    with process.lock:
        if process.runs == 0:
            process.blas_limit = _blas().limit(limits=1)
        process.runs += 1
    try:
        yield
    finally:
        with process.lock:
            process.runs -= 1
            if process.runs == 0:
                process.blas_limit.restore_original_limits()
