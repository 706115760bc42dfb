"""How much of the posterior each shape of credible region holds, judged by the particles of a second fit."""

import numpy as np

import fasttomo as ft
from benchmarks.problems import eigenbases
from fasttomo import priors

SHAPES = "ellipsoid", "hull", "mvee"
SYSTEMS = {
    "Qubit, 3 dimensions": (priors.Ginibre(2), 4000),
    "Real qutrit, 5 dimensions": (priors.RealGinibre(3), 2000),
    "Two qubits, 15 dimensions": (priors.Ginibre(4), 2000),
}


def held(prior: priors.Prior, particles: int, rng: np.random.Generator) -> list[float]:
    """The share for each of the `SHAPES`, or NaN where it is refused. The data are 100 shots in 20 random bases."""
    apparatus = ft.simulate.Apparatus(prior.sample(1, rng)[0], prior, rng=rng)
    data = apparatus.data(100, eigenbases(prior.sample(20, rng)))
    first, second = (ft.fit(data, prior, n_particles=particles, systematics=None, rng=rng) for _ in range(2))
    shares = []
    for shape in SHAPES:
        try:
            region = first.region(0.95, shape)
        except ValueError:
            shares.append(np.nan)
        else:
            shares.append(second.weights @ region.contains(second.states))
    return shares
