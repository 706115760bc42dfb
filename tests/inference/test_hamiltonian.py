"""How the Hamiltonian move tunes itself."""

import numpy as np

from fasttomo import Data, priors
from fasttomo._inference.cloud import Tuning
from fasttomo._inference.hamiltonian import Hamiltonian
from fasttomo._inference.start import prior_cloud
from fasttomo.kernels._backend import Backend


def test_a_trajectory_that_swings_full_circle_is_shortened():
    """Under the prior alone every latent has the period 2π, so a longer trajectory is wasted."""
    prior, kernels, rng = priors.Ginibre(16), Backend(), np.random.default_rng(0)
    flat = Data.from_counts({"ZZZZ": np.ones(16)})._record.likelihood().power(1e-9)
    cloud = prior_cloud(prior, 256, "exact", kernels, rng)._replace(tuning=Tuning(0.4, 100.0))
    times = []
    for _ in range(20):
        sampler = Hamiltonian(prior._map, flat, cloud, kernels, rng)
        sampler.mix()
        cloud = cloud._replace(tuning=sampler.tuning)
        times.append(cloud.tuning.scale * cloud.tuning.length)
    assert cloud.tuning.mixed
    assert np.mean(times[10:]) < 2 * np.pi
