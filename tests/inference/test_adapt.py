"""How the Hamiltonian move tunes itself."""

import numpy as np

from fasttomo import Data, priors
from fasttomo._inference.smc.cloud import Cloud, Tuning
from fasttomo._inference.smc.hamiltonian import Hamiltonian
from fasttomo._inference.smc.move import Stage
from fasttomo._model.model import Model, draw_states
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import law_of


def test_a_trajectory_that_swings_full_circle_is_shortened():
    """Under the prior alone every latent has the period 2π, so a longer trajectory is wasted."""
    law, kernels, rng = law_of(priors.Ginibre(16)), Backend(), np.random.default_rng(0)
    flat = Stage(Model.of(law, Data.from_counts({"ZZZZ": np.ones(16)})._record), exponent=1e-9)
    cloud = Cloud.uniform(draw_states(law, 256, kernels, rng, with_latents=True))._replace(tuning=Tuning(0.4, 100.0))
    times = []
    for _ in range(20):
        cloud = Hamiltonian(kernels, rng)(cloud, flat).cloud
        times.append(cloud.tuning.scale * cloud.tuning.length)
    assert cloud.tuning.mixed
    assert np.mean(times[10:]) < 2 * np.pi
