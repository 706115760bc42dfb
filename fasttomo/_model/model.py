"""A prior and a likelihood, with the blocks that they declare."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Blocks
from fasttomo._data.record import Record
from fasttomo._model.blocks import COORDINATES, LATENTS
from fasttomo._model.likelihood import likelihood_of
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._likelihood import Likelihood
from fasttomo.priors._prior import Law


class Model(NamedTuple):
    """The two factors of Bayes's rule, the paper's Eq. (3)."""

    law: Law
    likelihood: Likelihood

    @classmethod
    def of(cls, law: Law, record: Record) -> "Model":
        """The model of these counts."""
        return cls(law, likelihood_of(record))

    @property
    def nuisances(self) -> dict[str, int]:
        """The name and the rows of each block that the likelihood needs beside the coordinates."""
        return {step.block: step.n_latents for step in self.likelihood.steps}

    def draw_nuisances(self, count: int, kernels: Backend, rng: np.random.Generator) -> Blocks:
        """Those blocks, from their prior."""
        return {name: kernels.normal(rows, count, rng) for name, rows in self.nuisances.items()}


def draw_states(law: Law, count: int, kernels: Backend, rng: np.random.Generator, *, with_latents: bool) -> Blocks:
    """States from the prior, as particles: the paper's Eq. (11)."""
    if not with_latents or law.factor_map is None:
        return {COORDINATES: law.draw(count, kernels, rng)}
    z, x = kernels.normal(law.n_latents, count, rng), np.empty((law.space.basis.size**2, count))
    kernels.coordinates(law.factor_map, z, x)
    return {COORDINATES: x, LATENTS: z}
