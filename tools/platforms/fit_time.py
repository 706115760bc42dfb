"""Print the shortest time of a three-qubit fit in seconds, on each instruction set. The argument is the threads."""

import itertools
import os
import sys
import timeit
from functools import partial

import fasttomo as ft
from fasttomo.kernels._machine import instruction_sets

if __name__ == "__main__":
    prior = ft.priors.Ginibre(8, rank=2)
    apparatus = ft.simulate.Apparatus(prior.sample(1, rng=0)[0], prior, rng=0)
    bases = map("".join, itertools.product("XYZ", repeat=3))
    data = ft.Data.from_counts({basis: apparatus.measure(basis, 1000) for basis in bases})
    for name in instruction_sets():
        os.environ["FASTTOMO_ISA"] = name
        # Each system rounds in its own way and so takes its own path, whose length several seeds average out.
        fits = [partial(ft.fit, data, rng=seed, threads=int(sys.argv[1])) for seed in range(4)]
        print(name, sum(min(timeit.repeat(fit, number=1, repeat=4)) for fit in fits) / len(fits))
