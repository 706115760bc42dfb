"""Large fits, and how time and memory grow. Each case runs in a fresh process: python -m benchmarks.scale [REGEX]"""

import multiprocessing
import re
import resource
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import fasttomo as ft
from benchmarks.problems import (
    LARGE_FAMILIES,
    duration,
    experiment,
    laboratory_state,
    pauli_data,
    peak_flops,
    print_table,
    random_bases,
    relative_error,
)
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import thread_count

HEADER = ["Fit", "Time", "Peak memory", "Over the cloud", "Monte Carlo error", "Gradients a draw", "Share of peak"]


def noisy(family, qubits):
    ideal, _, data = experiment(family, qubits)
    return data, ideal


def pauli(qubits, shots=1000):
    return pauli_data(qubits, shots), laboratory_state(qubits)[0]


def distinct(count):
    return random_bases(2, count), laboratory_state(2)[0]


CASES = {
    **{
        f"{qubits} qubits, {family.name}": (noisy, (family, qubits), None)
        for qubits in (4, 7, 8)
        for family in LARGE_FAMILIES
    },
    "1 qubit, 10⁷ particles": (pauli, (1,), 10**7),
    "2 qubits, 10⁶ particles": (pauli, (2,), 10**6),
    "3 qubits, 10⁵ particles": (pauli, (3,), 10**5),
    "2 qubits, 90 settings": (distinct, (90,), None),
    "2 qubits, 900 settings": (distinct, (900,), None),
    "2 qubits, 10⁹ shots": (pauli, (2, 10**9), None),
}


class Moves:
    """Counts the gradients of all later moves, and their time."""

    def __init__(self):
        self.gradients, self.seconds, move = 0, 0.0, Backend.move

        def counted(kernels, target, z, *arguments, length, **options):
            began = time.perf_counter()
            acceptance = move(kernels, target, z, *arguments, length=length, **options)
            self.seconds += time.perf_counter() - began
            self.gradients += (length + 1) * z.shape[1]
            return acceptance

        Backend.move = counted


def gradient_flops(qubits):
    """One and a half complex matrix products, the way to each outcome and back, and the passes over the entries."""
    dim = 2**qubits
    return 12 * dim**3 + 17 * (6**qubits - dim**2) + (30 + 8 * qubits) * dim**2


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def run(name, threads):
    make, arguments, count = CASES[name]
    ft.fit(pauli_data(2, 1), n_particles=100)  # loads what is loaded lazily
    (data, target), moves = make(*arguments), Moves()
    before, began = peak_memory(), time.perf_counter()
    posterior = ft.fit(data, n_particles=count, threads=threads, rng=0)
    seconds, peak = time.perf_counter() - began, peak_memory()
    error, cloud = relative_error(posterior, target), 16 * posterior.mean.size * len(posterior.weights)
    row = [name, duration(seconds), f"{peak / 2**20:,.0f} MiB", f"{(peak - before) / cloud:.1f}×" if count else ""]
    row.append(f"{error:.3f}" + ("" if posterior.diagnostics.converged else " (not converged)"))
    if make is not noisy:
        return seconds, [*row, "", ""]
    rate = moves.gradients * gradient_flops(arguments[1]) / moves.seconds
    return seconds, [*row, f"{moves.gradients * error**2:.0f}", f"{rate / peak_flops(np.float32):.0%}"]


def run_likeliest(family):
    data = experiment(family, 8)[2]
    began = time.perf_counter()
    ft.maximum_likelihood(data)
    seconds = time.perf_counter() - began
    return seconds, [f"`maximum_likelihood`, 8 qubits, {family.name}", duration(seconds), *[""] * 5]


if __name__ == "__main__":
    jobs = {name: (run, name, thread_count()) for name in CASES}
    jobs |= {f"maximum_likelihood, {family.name}": (run_likeliest, family) for family in LARGE_FAMILIES}
    rows, times = [], defaultdict(list)
    for name in filter(re.compile("".join(sys.argv[1:])).search, jobs):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, row = pool.submit(*jobs[name]).result()
        rows.append(row)
        if name.endswith(tuple(family.name for family in LARGE_FAMILIES)):
            times[name.partition(",")[0]].append(seconds)
        print(*row, file=sys.stderr)
    print_table(HEADER, rows)
    summary = [[name, duration(np.median(each)), duration(max(each))] for name, each in times.items()]
    print_table(["Work", "Median family", "Slowest family"], summary)
