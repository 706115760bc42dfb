"""Learned sizes of errors, which give some particles a far higher curvature than others.

The likelihood's curvature goes as 1/φ along every latent, where φ is the scatter's variance factor. It goes as σ² along
the latents of a block of errors with standard deviation σ. So each particle gets steps of its own. They may depend only
on what its trajectory does not change.
"""

import itertools

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._model.model import Model
from fasttomo._model.nuisance.scatter import SCATTER

_TYPICAL = 75  # the percentile of σ that steps are made for, when σ moves too


class LearnedSizes:
    """The learned sizes of a model's errors, in a cloud."""

    def __init__(self, model: Model, blocks: Blocks) -> None:
        *firsts, self._n_latents = itertools.accumulate(model.nuisances.values(), initial=model.prior_map.n_latents)
        first_of = dict(zip(model.nuisances, firsts, strict=True))
        self._scatter = model.scatter
        self._parts = {first_of[part.step.block]: part for part in model.errors if part.is_learned}
        self._typical = {
            first: np.percentile(part.std(blocks[part.step.block]), _TYPICAL) for first, part in self._parts.items()
        }

    def redraw(self, blocks: Blocks, log_likelihood: Floats, exponent: float, rng: np.random.Generator) -> None:
        """Redraw each size, in place, in a way that needs no likelihood."""
        for part in self._parts.values():
            part.redraw(blocks[part.step.block], rng)
        if self._scatter is not None:
            self._scatter.redraw(blocks[SCATTER], log_likelihood, exponent, rng)

    def relative_curvatures(self, blocks: Blocks, *, is_typical: bool = False) -> Floats:
        """The likelihood's curvature (P, N), as a share of that at φ = σ = 1."""
        shares = np.ones((self._n_latents, next(iter(blocks.values())).shape[1]))
        for first, part in self._parts.items():
            std = self._typical[first] if is_typical else part.std(blocks[part.step.block])
            shares[first : first + part.step.n_latents] = std**2
        return shares if self._scatter is None else shares * np.exp(-blocks[SCATTER])

    def own_widths(self, blocks: Blocks, widths: Floats, rng: np.random.Generator) -> Floats:
        """Each particle's widths (P, N), from those at φ = σ = 1. In half the moves σ is fixed, and sets them."""
        do_sizes_move = bool(self._parts) and rng.random() < 0.5
        likelihood_curvatures = (widths[:, None] ** -2 - 1) * self.relative_curvatures(blocks, is_typical=do_sizes_move)
        own = 1 / np.sqrt(1 + likelihood_curvatures)
        if not do_sizes_move:
            own[list(self._parts)] = 0
        return np.asarray(own)
