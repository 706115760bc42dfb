"""The limits of control groups, and BLAS's threads when runs overlap."""

import math
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController

from fasttomo import _memory
from fasttomo.kernels import _machine

TOP = "/sys/fs/cgroup"
LAYOUTS = {
    "a container": {f"{TOP}/cpu.max": "150000 100000", f"{TOP}/memory.max": "4096"},
    "a job's step": {
        "/proc/self/cgroup": "0::/slurm/job_7/step_0\n",
        f"{TOP}/slurm/job_7/step_0/cpu.max": "max 100000",
        f"{TOP}/slurm/job_7/step_0/memory.max": "max",
        f"{TOP}/slurm/job_7/cpu.max": "200000 100000",
        f"{TOP}/slurm/job_7/memory.max": "8192",
        f"{TOP}/slurm/cpu.max": "800000 100000",
        f"{TOP}/slurm/memory.max": "4096",
        f"{TOP}/slurm/job_8/memory.max": "1024",
    },
    "version 1": {
        "/proc/self/cgroup": "5:cpuset:/other\n4:memory:/a:b\n2:cpu,cpuacct:/job\n0::/\n",
        f"{TOP}/cpu/cpu.cfs_quota_us": "-1",
        f"{TOP}/cpu/cpu.cfs_period_us": "100000",
        f"{TOP}/cpu/job/cpu.cfs_quota_us": "200000",
        f"{TOP}/cpu/job/cpu.cfs_period_us": "100000",
        f"{TOP}/memory/a:b/memory.limit_in_bytes": "4096",
    },
    "mounted elsewhere, from within": {
        "/proc/self/cgroup": "2:cpuacct,cpu:/box/job\n0::/box/job\n",
        "/proc/self/mountinfo": "33 32 0:30 /box /groups/c rw shared:9 - cgroup cgroup rw,cpuacct,cpu\n"
        "42 32 0:39 /box /groups/u rw - cgroup2 cgroup2 rw\n",
        "/groups/c/job/cpu.cfs_quota_us": "200000",
        "/groups/c/job/cpu.cfs_period_us": "100000",
        "/groups/u/job/memory.max": "4096",
    },
}


def limits(files, monkeypatch):
    def read_text(path):
        if path.as_posix() not in files:
            raise FileNotFoundError(path)
        return files[path.as_posix()]

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_text", read_text)
        return _machine._container_quota.__wrapped__(), _memory._capacity.__wrapped__()


@pytest.mark.skipif(sys.platform == "win32", reason="control groups have paths that Windows cannot spell")
@pytest.mark.parametrize("name", LAYOUTS)
def test_the_tightest_limit_above_the_process_holds(name, monkeypatch):
    assert limits(LAYOUTS[name], monkeypatch) == (2, 4096)


def test_no_control_group_is_no_limit(monkeypatch):
    processors, memory = limits({"/proc/self/cgroup": "damaged", "/proc/self/mountinfo": "damaged - too"}, monkeypatch)
    assert processors == math.inf
    assert 1 << 28 < memory < 1 << 50


def test_a_program_can_limit_openmp_before_its_import():
    code = "import os; os.environ['OMP_NUM_THREADS'] = '1'; from fasttomo.kernels._machine import thread_count as n"
    code += "; print(n())"
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "1\n"


OVERLAP = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from fasttomo.kernels._machine import single_blas_thread

def show(fact="num_threads"):
    print(*{pool.get(fact) for pool in threadpool_info() if pool["user_api"] == "blas"})

def show_in(context):
    with context():
        show()

with single_blas_thread():
    pass
import scipy.linalg  # a second BLAS, which is loaded late
show("threading_layer")
threadpool_limits(3, "blas")
with threadpool_limits(3, "blas"):  # so that this thread does not own the limit
    pass
with ThreadPoolExecutor(1) as pool:
    first = single_blas_thread()
    pool.submit(first.__enter__).result()
    with single_blas_thread():
        pool.submit(first.__exit__, None, None, None).result()
        show()
    show()
    pool.submit(show_in, single_blas_thread).result()
    show_in(lambda: threadpool_limits(2, "blas"))
    show_in(single_blas_thread)
    pool.submit(show_in, lambda: threadpool_limits(2, "blas")).result()
    show()
"""


def test_overlapping_runs_leave_blas_to_any_thread():
    done = subprocess.run([sys.executable, "-c", OVERLAP], capture_output=True, text=True, timeout=300)
    layers, *threads = done.stdout.split("\n")
    if done.returncode == 0 and layers != "pthreads":
        pytest.skip("this BLAS may have a limit for each thread")
    assert threads == ["1", "3", "1", "2", "1", "2", "3", ""], done.stderr


def test_a_limit_for_each_thread_is_set_and_restored_in_each(monkeypatch):
    class Library(threading.local):
        filepath, num_threads, parent = "mkl", 8, ThreadpoolController()

        def set_num_threads(self, threads):
            self.num_threads = threads

    library = Library()
    monkeypatch.setattr(_machine, "_process", _machine._Process())
    monkeypatch.setattr(_machine, "_blas", lambda modules: SimpleNamespace(lib_controllers=[library]))
    with ThreadPoolExecutor(1) as pool:

        def threads():
            return pool.submit(lambda: library.num_threads).result(), library.num_threads

        first = _machine.single_blas_thread()
        pool.submit(first.__enter__).result()
        with _machine.single_blas_thread():
            assert threads() == (1, 1)
            pool.submit(first.__exit__, None, None, None).result()
            assert threads() == (8, 1)
        assert threads() == (8, 8)
