"""The simulated experiments that every speed benchmark shares."""

import itertools
import time

import numpy as np

import fasttomo as ft


def laboratory_state(qubits, noise="white"):
    """A random ket, and its state under 5% of white noise, or of noise of rank 2."""
    dim = 2**qubits
    ket = np.random.default_rng(qubits).normal(size=2 * dim).view(complex)
    ket /= np.linalg.norm(ket)
    other = np.eye(dim) / dim if noise == "white" else ft.priors.Ginibre(dim, rank=2).sample(1, rng=1)[0]
    return ket, 0.95 * np.outer(ket, ket.conj()) + 0.05 * other


def pauli_data(qubits, shots=1000, noise="white"):
    """All Pauli bases on the laboratory state."""
    return ft.simulate.Apparatus(laboratory_state(qubits, noise)[1], rng=0).data(shots)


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
