"""Threads give way on a busy machine, and a long job can be stopped."""

import _thread
import signal
import threading
from types import SimpleNamespace

import pytest

from fasttomo.kernels import _scheduling


def test_short_jobs_keep_to_one_thread_for_a_while_after_two_stalls(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(_scheduling, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    monkeypatch.setattr(_scheduling, "_busy_until", 0.0)
    monkeypatch.setattr(_scheduling, "_watching_until", 0.0)

    def threads_of(seconds, work=10**6):
        def kernel(threads):
            now[0] += seconds
            return threads

        return _scheduling.run(kernel, (), work, 2)

    assert [threads_of(5e-3), threads_of(1e-4)] == [2, 2]
    now[0] += 1
    assert [threads_of(5e-3), threads_of(5e-3), threads_of(1e-4), threads_of(1e-4, 10**9)] == [2, 2, 1, 2]
    now[0] += 1
    assert threads_of(1e-4) == 2


def test_an_interrupt_reaches_a_long_job(request):
    seen, former = [], signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, former))

    def kernel(stop, threads):
        _thread.interrupt_main()
        for _ in range(6000):
            if stop[0]:
                break
            threading.Event().wait(0.005)
        seen.append(stop[0])

    with pytest.raises(KeyboardInterrupt):
        _scheduling.run_stoppably(kernel, (), 10**12, 1)
    for thread in threading.enumerate():
        if thread.name.startswith("ThreadPoolExecutor"):
            thread.join(1)
    assert seen == [1]
