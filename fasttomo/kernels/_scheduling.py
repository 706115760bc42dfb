"""How a job is run: on how many threads, and whether Ctrl-C can reach it. Neither changes its result.

Work is counted in multiplications, of which a core does some ten in a nanosecond.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from fasttomo.kernels._machine import is_forked

_WORK_PER_THREAD = 250_000  # waking a thread costs about as much
_SHORT_JOB = 2e8  # a longer one hardly notices a thread that must wait for its turn on a core
_SLOWEST = 0.3e-9  # the most seconds that a unit of work should take
_STALL = 1.5e-3  # a job has stalled if it takes this many seconds more than that
_PAUSE = 30  # times the length of a stall, for which short jobs then keep to one thread
_WATCH = 4  # times the length of a stall, within which a second one shows a busy machine
_LONGEST_PAUSE = 1.0  # seconds
_LONG_JOB = 2e9  # from this size on, Ctrl-C can stop a job

_busy_until = 0.0
_watching_until = 0.0


def threads_for(work: int, most: int) -> int:
    """The number of threads that are worth waking for this work."""
    useful = work // _WORK_PER_THREAD
    if useful < 2 or is_forked() or (work < _SHORT_JOB and time.perf_counter() < _busy_until):
        return 1
    return min(useful, most)


def run(kernel: Callable[..., Any], arguments: tuple[Any, ...], work: int, most: int) -> Any:
    """Call a kernel whose last argument is the threads.

    A job ends only when all its threads have. If another process holds a core, that can take a whole time slice, which
    is far longer than a short job. So after two such stalls in quick succession, one thread is the quicker for a while.
    """
    global _busy_until, _watching_until
    threads = threads_for(work, most)
    began = time.perf_counter()
    result = kernel(*arguments, threads)
    if threads == 1 or work >= _SHORT_JOB:
        return result
    late = time.perf_counter() - began - _SLOWEST * work
    if late > _STALL:
        if began < _watching_until:
            _busy_until = began + min(_PAUSE * late, _LONGEST_PAUSE)
        _watching_until = max(time.perf_counter(), _busy_until) + _WATCH * late
    return result


def run_stoppably(kernel: Callable[..., Any], arguments: tuple[Any, ...], work: int, most: int) -> Any:
    """`run`, for a kernel that watches a flag. Signals reach only the main thread, so a long job runs in another."""
    stop = bytearray(1)
    if work < _LONG_JOB or threading.current_thread() is not threading.main_thread():
        return run(kernel, (*arguments, stop), work, most)
    with ThreadPoolExecutor(1) as pool:
        try:
            job = pool.submit(run, kernel, (*arguments, stop), work, most)
            while not wait([job], 0.1).done:  # on Windows, a wait without a limit cannot be interrupted
                pass
            return job.result()
        finally:
            stop[0] = 1
