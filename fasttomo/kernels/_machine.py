"""Which compiled module runs, and on how many threads."""

import contextlib
import importlib
import math
import multiprocessing
import os
import sys
import threading
import warnings
import weakref
from collections.abc import Iterator
from functools import cache, lru_cache
from types import ModuleType
from typing import Any

from threadpoolctl import ThreadpoolController

from fasttomo._checks import one_of, whole_number
from fasttomo._memory import cgroup_folders
from fasttomo._messages import option

_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
_REMEDY = (
    "To get the kernels, install a wheel that has them, or install GCC or Clang and then reinstall fasttomo "
    "(see docs/installing.md)."
)
_numpy_notice_given = threading.Event()


@cache
def _module(instruction_set: str) -> ModuleType:
    return importlib.import_module(f"fasttomo.kernels._{instruction_set}")


@cache
def _import_problem(instruction_set: str) -> str | None:
    """Why a module cannot be imported, or None if it can. Call it only for instructions that this processor has."""
    try:
        _module(instruction_set)
    except ModuleNotFoundError:
        return "fasttomo was installed without its compiled kernels"
    except ImportError as error:
        return f"fasttomo's compiled kernels cannot be loaded ({error})"
    return None


@cache
def instruction_sets() -> tuple[str, ...]:
    """The instruction sets that were built and that this processor runs, widest first. There may be none."""
    if _import_problem("baseline"):
        return ()
    supported = _module("baseline").cpu_supports()
    return tuple(name for name, runs in supported.items() if runs and not _import_problem(name))


def _named_instruction_set() -> str:
    return os.environ.get("FASTTOMO_ISA", "").strip().lower()


def instruction_set() -> str:
    """The widest instruction set, unless FASTTOMO_ISA names another."""
    name = _named_instruction_set()
    available = instruction_sets()
    if not available:
        instead = (
            "unset FASTTOMO_ISA" if name else "use " + option("backend", "numpy") + " or " + option("backend", "auto")
        )
        raise ValueError(f"{_import_problem('baseline')}; " + instead + f". {_REMEDY}")
    if name and name not in available:
        raise ValueError(f"FASTTOMO_ISA must be one of {', '.join(available)} on this machine, got {name!r}")
    return name or available[0]


def without_kernels() -> str | None:
    """If "auto" falls back to NumPy, a notice that says why. It never falls back if FASTTOMO_ISA is set."""
    if instruction_sets() or _named_instruction_set():
        return None
    return f"{_import_problem('baseline')}, so it runs on NumPy, which is much slower. {_REMEDY}"


def backend_name(requested: object) -> str:
    """The backend that serves a user's request. A fallback to NumPy gives a warning, but only once."""
    name = one_of(requested, "backend", ("auto", "native", "numpy"))
    notice = without_kernels() if name == "auto" else None
    if notice:
        name = "numpy"
        if not _numpy_notice_given.is_set():
            _numpy_notice_given.set()
            warnings.warn_explicit(notice, RuntimeWarning, "fasttomo", 0)  # no line of the caller's is at fault
    elif name == "numpy":
        _numpy_notice_given.set()
    return "native" if name == "auto" else name


def native_module() -> ModuleType:
    """The kernels for the chosen instruction set."""
    return _module(instruction_set())


def single_module() -> ModuleType | None:
    """The leapfrog steps in single precision for that instruction set, if they were built."""
    name = f"single_{instruction_set()}"
    return None if _import_problem(name) else _module(name)


def has_openmp() -> bool:
    """Whether there are kernels, and they were built with OpenMP."""
    return bool(instruction_sets() and _module("baseline").has_openmp)


@cache
def _container_quota() -> float:
    """The processors that a container or a job may use, or infinity."""
    limits = [math.inf]
    for folder in cgroup_folders("cpu"):
        for files in _QUOTA_FILES:
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / file).read_text() for file in files).split())
                if quota > 0 and period > 0:
                    limits.append(math.ceil(quota / period))
    return min(limits)


_Held = dict[str, tuple[Any, int]]
"""By file, the BLAS libraries that were set to one thread, and the threads that each had."""


class _Run:
    """A piece of work that holds BLAS to one thread."""


class _Process:
    """What is shared by all the runs in this process."""

    def __init__(self, forked: bool = False) -> None:
        self.forked = forked
        self.lock = threading.Lock()
        self.runs = weakref.WeakSet[_Run]()  # weak, since Ctrl-C can keep a run from removing itself
        self.held: _Held = {}  # the last run to end restores these, in whichever thread
        self.is_shared: dict[str, bool] = {}  # whether a library has one limit for all threads


_process = _Process()


def _after_fork() -> None:
    global _process
    _process = _Process(forked=True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def is_forked() -> bool:
    """Whether this process is a forked child."""
    return _process.forked


def _openmp_threads() -> int:
    """OpenMP's default. On Windows it reads its own copy of the environment, which `os.environ` does not change."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip() if sys.platform == "win32" else ""
    return int(asked) if asked.isdecimal() and int(asked) else int(_module("baseline").openmp_threads())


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
    return int(min(_openmp_threads(), allowed, _container_quota()))


@lru_cache(maxsize=1)
def _blas(modules: int) -> Any:
    """The BLAS libraries, found again whenever the number of modules shows that more may have been loaded."""
    return ThreadpoolController().select(user_api="blas")


def _set_threads(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # From version 3.8, threadpoolctl lets no other thread set OpenBLAS's limit until this one leaves a `with` block.
    with library.parent.select(user_api=[]).limit():
        pass


def _threads_elsewhere(library: Any) -> int:
    """The library's limit, as a new thread sees it."""
    seen: list[int] = []
    thread = threading.Thread(target=lambda: seen.append(library.num_threads))
    try:
        thread.start()
    except RuntimeError:  # no thread can start while Python shuts down
        return int(library.num_threads)
    thread.join()
    return seen[0]


def _hold(process: _Process, own: _Held) -> None:
    """Set each library to one thread. Those with a limit for each thread, as MKL has, are listed in `own`."""
    for library in _blas(len(sys.modules)).lib_controllers:
        file = library.filepath
        threads = library.num_threads
        if threads in (1, None):
            continue
        elsewhere = None if file in process.is_shared else _threads_elsewhere(library)
        own[file] = library, threads
        _set_threads(library, 1)
        if library.num_threads != 1:  # the user's own limit, in another thread, takes priority
            del own[file]
            continue
        if elsewhere is not None:
            process.is_shared[file] = _threads_elsewhere(library) != elsewhere
        if process.is_shared[file]:
            process.held[file] = own[file]
            del own[file]  # only now, so that Ctrl-C cannot lose it


def _restore(held: _Held) -> None:
    for library, threads in held.values():
        if library.num_threads == 1:  # or else the user has set it since
            _set_threads(library, threads)
    held.clear()


@contextlib.contextmanager
def single_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: its idle threads would spin against OpenMP's, and its sums could vary with them."""
    process = _process
    run = _Run()
    own: _Held = {}
    try:
        with process.lock:
            process.runs.add(run)
            _hold(process, own)
        yield
    finally:
        with process.lock:
            process.runs.discard(run)
            _restore(own)
            if not process.runs:
                _restore(process.held)
