"""Large fits, and how time and memory grow. Each case runs in a fresh process: python -m benchmarks.scale [REGEX]"""

import multiprocessing
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import fasttomo as ft
from benchmarks.problems import duration, laboratory_state, pauli_data, print_table, random_bases
from fasttomo.kernels._machine import thread_count


def pauli(qubits, shots=1000, noise="white"):
    return pauli_data(qubits, shots, noise), laboratory_state(qubits)[0]


def gate(name, dim):
    truth = 0.95 * ft.channels.to_choi(name) + 0.05 * np.eye(dim**2) / dim
    return ft.simulate.Apparatus(truth, ft.priors.BCSZ(dim), rng=0).data(1000), name


def distinct(count):
    return random_bases(2, count), laboratory_state(2)[0]


CASES = {
    "7 qubits, white noise": (pauli, (7,), None),
    "7 qubits, low-rank noise": (pauli, (7, 1000, "low-rank"), None),
    "8 qubits, white noise": (pauli, (8,), None),
    "8 qubits, low-rank noise": (pauli, (8, 1000, "low-rank"), None),
    "2-qubit process": (gate, ("cnot", 4), None),
    "3-qubit process": (gate, ("toffoli", 8), None),
    "1 qubit, 10⁷ particles": (pauli, (1,), 10**7),
    "2 qubits, 10⁶ particles": (pauli, (2,), 10**6),
    "3 qubits, 10⁵ particles": (pauli, (3,), 10**5),
    "2 qubits, 90 settings": (distinct, (90,), None),
    "2 qubits, 900 settings": (distinct, (900,), None),
    "2 qubits, 10⁹ shots": (pauli, (2, 10**9), None),
}


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def run(name, threads):
    make, arguments, count = CASES[name]
    ft.fit(pauli_data(1, 1), n_particles=100)  # loads what is loaded lazily
    data, target = make(*arguments)
    before, began = peak_memory(), time.perf_counter()
    posterior = ft.fit(data, n_particles=count, threads=threads, rng=0)
    seconds, peak = time.perf_counter() - began, peak_memory()
    fidelity, cloud = posterior.fidelity(target), 16 * posterior.mean.size * len(posterior.weights)
    growth = f"{(peak - before) / cloud:.1f}×" if count else ""
    error = f"{fidelity.mc_error / fidelity.std:.3f}" + ("" if posterior.diagnostics.converged else " (not converged)")
    return [name, duration(seconds), f"{peak / 2**20:,.0f} MiB", growth, error]


if __name__ == "__main__":
    rows = []
    for name in CASES:
        if re.search("".join(sys.argv[1:]), name):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                rows.append(pool.submit(run, name, thread_count()).result())
            print(*rows[-1], file=sys.stderr)
    print_table(["Fit", "Time", "Peak memory", "Growth over the cloud's size", "MC error over deviation"], rows)
