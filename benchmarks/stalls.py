"""Fits whose counts disagree with their model, each beside a plain fit of its size: python -m benchmarks.stalls"""

import itertools
import warnings
from functools import reduce

import numpy as np

import fasttomo as ft
from benchmarks.problems import duration, pauli_data, print_table, timed

FLIPS = np.array([[0.03, 0.08], [0.02, 0.07], [0.04, 0.1], [0.06, 0.11]])
EXACT = 10**12  # shots that stand for the probabilities
SEEDS = 3


def probabilities(apparatus, settings):
    return {setting: apparatus.measure(setting, EXACT) / EXACT for setting in settings}


def words(letters, length):
    return list(map("".join, itertools.product(letters, repeat=length)))


def noisy_ghz(noise, rank, rng, **options):
    """The probabilities of all Pauli bases, for four qubits with an admixture of low rank."""
    ghz = np.zeros((16, 16))
    ghz[::15, ::15] = 0.5
    state = (1 - noise) * ghz + noise * ft.priors.Ginibre(16, rank).sample(1, rng)[0]
    return probabilities(ft.simulate.Apparatus(state, rng=rng, **options), words("XYZ", 4))


def counts(exact, shots, rng, scatter=1):
    """Counts whose variance is `scatter` times that of shot noise."""
    if scatter > 1:
        exact = {setting: rng.dirichlet(row * shots / (scatter - 1)) for setting, row in exact.items()}
    return {setting: rng.multinomial(shots, row) for setting, row in exact.items()}


def overstated_calibration(rng):
    """A calibration also counts the errors of its own pulses."""
    confusion = reduce(np.kron, [np.array([[1 - up, down], [up, 1 - down]]) for up, down in 1.2 * FLIPS])
    calibration = counts(dict(zip(words("01", 4), confusion.T, strict=True)), 4000, rng)
    return ft.Data.from_counts(counts(noisy_ghz(0.12, 3, rng, readout=FLIPS), 4000, rng), calibration=calibration)


def overstated_readout(rng):
    return ft.Data.from_counts(counts(noisy_ghz(0.12, 3, rng, readout=FLIPS), 1000, rng), 1.5 * FLIPS)


def large_scatter(rng):
    return ft.Data.from_counts(counts(noisy_ghz(0.15, 4, rng), 10_000, rng, scatter=18))


def six_inputs(rng):
    """Two qubits that are measured, and so lose their phase. They also decay, and are read with errors."""
    transfer = np.array([[0.985, 0.015], [0.044, 0.956]])  # from each level, by row
    choi = np.diag(np.kron(transfer, transfer).ravel()) / 4
    settings = itertools.product(words("01+-RL", 2), words("XYZ", 2))
    exact = probabilities(ft.simulate.Apparatus(choi, ft.priors.BCSZ(4), rng=rng), settings)
    return ft.Data.from_counts(counts(exact, 8192, rng, scatter=1.3))


def plain_process():
    truth = 0.95 * ft.channels.to_choi("cnot") + 0.05 * np.eye(16) / 4
    return ft.simulate.Apparatus(truth, ft.priors.BCSZ(4), rng=0).data(1000)


CASES = {
    "4 qubits, a calibration that overstates the flips by 20%": overstated_calibration,
    "4 qubits, flips declared 50% too large": overstated_readout,
    "4 qubits, a variance of 18 times shot noise": large_scatter,
    "2-qubit process, six inputs a qubit, 1.3 times shot noise": six_inputs,
}


def row(name, make, plain):
    """Each seed has counts of its own."""
    datasets = [make(np.random.default_rng(seed)) for seed in range(SEEDS)]
    runs = [timed(lambda seed, data=data: ft.fit(data, rng=seed), 1) for data in datasets]
    ratios = [seconds / plain[datasets[0].is_channel] for seconds, _ in runs]
    converged = sum(posterior.diagnostics.converged for _, (posterior,) in runs)
    median = duration(np.median([seconds for seconds, _ in runs]))
    return [name, median, f"{np.median(ratios):.0f}×", f"{max(ratios):.0f}×", f"{converged} of {SEEDS}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ft.TomographyWarning)
    plain = [timed(lambda seed, data=data: ft.fit(data, rng=seed))[0] for data in (pauli_data(4), plain_process())]
    print("A plain fit of four qubits takes", duration(plain[0]), "and one of a two-qubit process", duration(plain[1]))
    rows = [row(name, make, plain) for name, make in CASES.items()]
    print_table(["Fit", "Median time", "Over a plain fit", "Slowest", "Converged"], rows)
