"""A million online updates on Pauli settings: neither memory nor the time of an update may grow.

Run `python -m benchmarks.endurance`. Times are processor times, on one thread.
"""

import argparse
import resource
import sys
import time

import numpy as np

import fasttomo as ft

BLOCKS = 10
BLOCH_VECTOR = {"X": 0.3, "Y": -0.5, "Z": 0.6}
MOST_GROWTH_MIB = 2.0
MOST_SLOWDOWN = 1.5


def peak_memory() -> float:
    """The most that this process has held, in MiB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)


def endure(method: str, updates: int, particles: int) -> bool:
    """Feed single shots of a qubit to an updater, and say whether its costs stayed flat."""
    rng = np.random.default_rng(0)
    updater = ft.Updater(ft.priors.Ginibre(2), particles, method=method, threads=1, rng=rng)
    bases, times, memories = list(BLOCH_VECTOR), [], []
    print(f"{method}, {particles:,} particles\n{'updates':>10} {'µs each':>8} {'peak MiB':>9}")
    for _ in range(BLOCKS):
        start = time.process_time()
        for step in range(updates // BLOCKS):
            basis = bases[step % 3]
            updater.update(basis, (1, 0) if 2 * rng.random() < 1 + BLOCH_VECTOR[basis] else (0, 1))
        times.append(1e6 * (time.process_time() - start) / (updates // BLOCKS))
        memories.append(peak_memory())
        print(f"{updater.n_updates:>10,} {times[-1]:>8.1f} {memories[-1]:>9.1f}", flush=True)
    for basis, truth in BLOCH_VECTOR.items():
        print(f"<{basis}> = {updater.posterior.expectation(basis)}, truly {truth}")
    early, late = np.median(np.reshape(times, (2, -1)), axis=1)
    return bool(memories[-1] - memories[0] < MOST_GROWTH_MIB and late < MOST_SLOWDOWN * early)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=1_000_000)
    parser.add_argument("--particles", type=int, default=2000)
    arguments = parser.parse_args()
    flat = [endure(method, arguments.updates, arguments.particles) for method in ("exact", "liu-west")]
    if not all(flat):
        sys.exit("memory or time per update grew")


if __name__ == "__main__":
    main()
