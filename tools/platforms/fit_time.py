"""Print the shortest time of a three-qubit fit in seconds, on each instruction set. The argument is the threads."""

import itertools
import os
import sys
import time
import timeit

import fasttomo as ft
from fasttomo.kernels._machine import instruction_sets

SEEDS = range(16)  # enough to average out the paths that rounding chooses, and the coarse clock of Windows

if __name__ == "__main__":
    prior = ft.priors.Ginibre(8, rank=2)
    apparatus = ft.simulate.Apparatus(prior.sample(1, rng=0)[0], prior, rng=0)
    bases = map("".join, itertools.product("XYZ", repeat=3))
    data = ft.Data.from_counts({basis: apparatus.measure(basis, 1000) for basis in bases})
    threads = int(sys.argv[1])
    clock = time.process_time if threads == 1 else time.perf_counter  # the first does not count a busy machine's waits

    def fits() -> None:
        for seed in SEEDS:
            ft.fit(data, rng=seed, threads=threads)

    for name in instruction_sets():
        os.environ["FASTTOMO_ISA"] = name
        print(name, min(timeit.repeat(fits, timer=clock, number=1, repeat=4)) / len(SEEDS))
