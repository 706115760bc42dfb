"""The simulated experiments that every speed benchmark shares."""

import itertools
import time

import numpy as np

import fasttomo as ft
from benchmarks.calibration.noise import Family

INFIDELITY = 0.07
FAMILIES = (
    Family("GHZ", "dephasing"),
    Family("GHZ", "decay"),
    Family("GHZ", "depolarising"),
    Family("W", "dephasing"),
    Family("cluster", "depolarising"),
    Family("GHZ", "noisy circuit"),
    Family("random", "noisy circuit"),
    Family("GHZ", "white"),
    Family("random", "admixture"),
)
LARGE_FAMILIES = Family("GHZ", "white"), Family("GHZ", "dephasing"), Family("cluster", "depolarising")
GATES = {
    2: (Family("CZ", "dephasing", True), Family("CNOT", "depolarising", True)),
    3: (Family("Toffoli", "dephasing", True), Family("Toffoli", "depolarising", True)),
}


def experiment(family, qubits, seed=0):
    """The ideal state, the true one, and its counts: 1,000 shots in every Pauli basis, on four inputs a qubit."""
    ideal, truth = family.draw(qubits, INFIDELITY, np.random.default_rng([qubits, seed]))
    prior = ft.priors.BCSZ(2**qubits) if family.is_gate else None
    return ideal, truth, ft.simulate.Apparatus(truth, prior, rng=seed).data(1000)


def laboratory_state(qubits):
    """A random ket, and its state under 5% of white noise."""
    dim = 2**qubits
    ket = np.random.default_rng(qubits).normal(size=2 * dim).view(complex)
    ket /= np.linalg.norm(ket)
    return ket, 0.95 * np.outer(ket, ket.conj()) + 0.05 * np.eye(dim) / dim


def pauli_data(qubits, shots=1000):
    """All Pauli bases on the laboratory state."""
    return ft.simulate.Apparatus(laboratory_state(qubits)[1], rng=0).data(shots)


def pauli_counts(state, shots=1000, **options):
    """The same for any state, as a dict."""
    apparatus, qubits = ft.simulate.Apparatus(state, rng=0, **options), len(state).bit_length() - 1
    return {basis: apparatus.measure(basis, shots) for basis in map("".join, itertools.product("XYZ", repeat=qubits))}


def timed(function, runs=5):
    """The median time over so many seeds, and the results. A quick function is first run once to warm up."""
    times, results = [], []
    for seed in range(runs + (runs > 1)):
        began = time.perf_counter()
        results.append(function(seed))
        times.append(time.perf_counter() - began)
    return float(np.median(times[-runs:])), results[-runs:]


def best_time(function):
    times = []
    for _ in range(15):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_flops(dtype=float):
    """The rate of BLAS's matrix product, on all threads."""
    matrix = np.ones((1500, 1500), dtype)
    return 2 * 1500**3 / best_time(lambda: matrix @ matrix.copy())


def relative_error(posterior, ideal):
    """The fidelity's Monte Carlo error, in posterior standard deviations."""
    fidelity = posterior.fidelity(ideal)
    return fidelity.mc_error / fidelity.std


def eigenbases(states):
    """For each state, the setting that measures in its eigenbasis."""
    vectors = np.linalg.eigh(states)[1]
    return list(np.einsum("sik,sjk->skij", vectors, vectors.conj()))


def random_bases(qubits, count):
    """This many distinct settings on the laboratory state, with 9,000 shots in all."""
    settings = eigenbases(ft.priors.Ginibre(2**qubits).sample(count, rng=0))
    return ft.simulate.Apparatus(laboratory_state(qubits)[1], rng=0).data(9000 // count, settings)


def drawn_run(qubits, design, steps, shots, diffusion=0.0):
    """Settings drawn from a design with their counts, and the truth at the end."""
    rng = np.random.default_rng(0)
    apparatus = ft.simulate.Apparatus(laboratory_state(qubits)[1], diffusion=diffusion, rng=rng)
    settings = [design(rng) for _ in range(steps)]
    return settings, [apparatus.measure(setting, shots, time=t) for t, setting in enumerate(settings)], apparatus.truth


def print_table(header, rows, write=print):
    """A Markdown table, padded so that it reads well as text too."""
    rows = [header, ["---"] * len(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        write("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    write("")


def duration(seconds):
    """A time to three digits, in a fitting unit."""
    unit, scale = ("s", 1) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 0.9995e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"
