"""The exact sampler's move: Hamiltonian Monte Carlo on the model's latents."""

from dataclasses import dataclass

import numpy as np

from fasttomo._inference.adapt import STAGE, Effort, Tuner
from fasttomo._inference.hmc.chains import Chains
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.loop import Moved, Stage
from fasttomo.kernels._backend import Backend


@dataclass
class Hamiltonian:
    """Runs the particles as chains until the copies from resampling are nearly independent."""

    kernels: Backend
    rng: np.random.Generator
    effort: Effort = STAGE
    gave_up: bool = False  # whether it has ever stopped before they were

    def __call__(self, cloud: Cloud, stage: Stage) -> Moved:
        if stage.with_past is None:
            chains = Chains(cloud, stage.model, stage.exponent, self.kernels, self.rng, stage.log_likelihood)
        else:
            chains = Chains(cloud, stage.with_past(stage.exponent), 1.0, self.kernels, self.rng)
        tuner = Tuner(chains, self.effort.shortest)
        is_mixed = tuner.mix(self.effort)
        cloud = cloud._replace(tuning=tuner.tuning._replace(mixed=is_mixed))
        self.gave_up |= not is_mixed
        if stage.with_past is not None:  # the chains' log-likelihood includes the past
            return Moved(cloud)
        return Moved(cloud, stage.model.tempered(chains.log_likelihood, cloud.blocks))
