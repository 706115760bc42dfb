"""What `choose()` gains over random Pauli settings: the infidelity of the mean after 200 settings of 40 shots."""

import argparse

import numpy as np

import fasttomo as ft
from fasttomo import designs, priors

from .calibration.runner import print_header, print_row, ratio_and_error

STEPS, SHOTS, NOISE = 200, 40, 0.001
SX = np.outer([1, -1j, -1j, 1], [1, 1j, 1j, 1]) / 4  # its Choi state


def infidelity(estimate: np.ndarray, truth: np.ndarray) -> float:
    values, vectors = np.linalg.eigh(truth)
    root = vectors * np.sqrt(values.clip(0))
    return 1 - np.sqrt(np.linalg.eigvalsh(root.conj().T @ estimate @ root).clip(0)).sum() ** 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    trials = parser.parse_args().trials
    gates = priors.PowerLawChannel(2), designs.pauli_pairs(1)
    rows = {
        "a random pure qubit": (priors.PowerLaw(2), designs.pauli_bases(1), priors.Haar(2).sample(trials, 0)),
        "a random gate": (*gates, (1 - NOISE) * priors.HaarUnitary(2).sample(trials, 0) + NOISE * np.eye(4) / 4),
        "`sx`": (*gates, [(1 - NOISE) * SX + NOISE * np.eye(4) / 4] * trials),
    }
    print_header("Truth", "Random Pauli settings", "`choose()`", "Ratio")
    for name, (prior, design, truths) in rows.items():
        shared = {"steps": STEPS, "shots": SHOTS, "trials": trials, "truths": truths, "loss": infidelity, "rng": 0}
        fixed = ft.simulate.study(prior, design, **shared).losses[:, -1]
        chosen = ft.simulate.study(prior, None, choose={}, **shared).losses[:, -1]
        ratio = "{:.2f} ± {:.2f}".format(*ratio_and_error(chosen, fixed))
        print_row(name, f"{fixed.mean():.5f}", f"{chosen.mean():.5f}", ratio)


if __name__ == "__main__":
    main()
