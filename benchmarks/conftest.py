"""Runs each benchmark in every variant, and prints the ratios between them."""

import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.problems import best_time, duration, peak_flops, print_table
from fasttomo.kernels._machine import instruction_set, instruction_sets, thread_count

NARROWER = instruction_sets()[instruction_sets().index(instruction_set()) + 1 :]


@pytest.fixture(params=["numpy", "native", "one thread", *NARROWER])
def options(request, benchmark, monkeypatch):
    """The keywords for one variant."""
    benchmark.extra_info["variant"] = request.param
    if request.param in NARROWER:
        monkeypatch.setenv("FASTTOMO_ISA", request.param)
    return {"numpy": {"backend": "numpy"}, "one thread": {"threads": 1}}.get(request.param, {})


@pytest.fixture
def measure(benchmark):
    """Time a function. Its `flops` or `traffic` in bytes sets it against the machine's limit."""

    def run(name, function, **facts):
        benchmark.group = name
        benchmark.extra_info.update(facts)
        began = time.perf_counter()
        result = function()
        benchmark.pedantic(function, rounds=int(np.clip(0.7 / (time.perf_counter() - began), 3, 200)))
        return result

    return run


def machine_limits():
    """The rates of BLAS's matrix product, and of copying arrays far larger than the cache, on all threads."""
    flops, arrays = peak_flops(), np.ones((thread_count(), 2, 20_000_000))
    with ThreadPoolExecutor(len(arrays)) as pool:
        return flops, arrays.nbytes / best_time(lambda: list(pool.map(lambda pair: np.copyto(*pair), arrays)))


def pytest_terminal_summary(terminalreporter, config):
    groups = defaultdict(dict)
    for result in config._benchmarksession.benchmarks:
        groups[result.group][result.extra_info["variant"]] = result
    write, (flops, bandwidth), rows = terminalreporter.write_line, machine_limits(), []
    for name, variants in groups.items():
        times = {variant: result.stats.min for variant, result in variants.items()}
        if "native" not in times:
            continue
        native, facts, limit = times["native"], variants["native"].extra_info, ""
        if "flops" in facts:
            limit = f"{facts['flops'] / native / flops:.0%} of peak"
        elif "traffic" in facts:
            limit = f"{facts['traffic'] / native / bandwidth:.0%} of bandwidth"
        gains = [f"{times[v] / native:.1f}×" if v in times else "" for v in ("numpy", "one thread", *NARROWER)]
        rows.append([name, duration(native), *gains, limit])
    write(f"\n{instruction_set()}, {thread_count()} threads")
    write(f"peak {flops / 1e9:.0f} Gflop/s, bandwidth {bandwidth / 1e9:.0f} GB/s\n")
    print_table(
        ["Work", "Time", "Over NumPy", "Over one thread", *(f"Over {n}" for n in NARROWER), "Limit"],
        rows,
        write,
    )
