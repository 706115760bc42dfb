"""A full cloud from chains that have reached the posterior."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._inference.hmc.chains import Chains
from fasttomo._inference.smc.cloud import Tuning
from fasttomo._model.blocks import LATENTS, without
from fasttomo._posterior.sample import Weighting

_SUMMARISED = slice(128)  # these chains are enough to show a drift


class Draws(NamedTuple):
    """Particles of equal weight, in rounds: one from each chain, then another from each, and so on."""

    blocks: Blocks
    weighting: Weighting
    log_likelihoods: Floats  # (rounds, chains)
    summaries: Floats  # (rounds, quantities, some of the chains)
    learned: list[str]  # the blocks that begin with a learned size of errors

    @property
    def n_chains(self) -> int:
        """The draws in a round."""
        return int(self.log_likelihoods.shape[1])

    @property
    def slow(self) -> list[Floats]:
        """The log-likelihood and any learned sizes of errors, which mix last."""
        log_likelihood = self.log_likelihoods.ravel()[: len(self.weighting.weights)]
        return [log_likelihood, *(self.blocks[name][0] for name in self.learned)]

    def last(self, count: int) -> tuple[Blocks, Weighting]:
        """So many of the particles."""
        blocks = {name: np.ascontiguousarray(block[:, -count:]) for name, block in self.blocks.items()}
        return blocks, Weighting(np.full(count, 1 / count), self.weighting.families[-count:])


def draw(chains: Chains, tuning: Tuning, spacing: float, count: int, on_move: Callable[[float], object]) -> Draws:
    """Take `count` draws, on average `spacing` moves apart. `on_move` is told the number of moves that are left."""
    width = chains.cloud.size
    blocks = {name: np.empty((len(block), count)) for name, block in without(chains.cloud.blocks, LATENTS).items()}
    weighting = Weighting(np.full(count, 1 / count), np.resize(chains.cloud.families, count))
    rounds = math.ceil(count / width)
    summaries = np.empty((rounds, *chains.summaries(_SUMMARISED).shape))
    draws = Draws(blocks, weighting, np.empty((rounds, width)), summaries, list(chains.learned))
    _fill(draws, 0, chains, tuning, spacing, on_move)
    return draws


def extend(
    draws: Draws, growth: float, chains: Chains, tuning: Tuning, spacing: float, on_move: Callable[[float], object]
) -> None:
    """Make the run `growth` times as long, in place. Its draws are thinned, to make room for those that follow."""
    width = draws.n_chains
    whole = len(draws.weighting.weights) // draws.n_chains
    kept = int(whole / growth)
    for target in range(kept):
        source = (target + 1) * whole // kept - 1
        draws.log_likelihoods[target] = draws.log_likelihoods[source]
        draws.summaries[target] = draws.summaries[source]
        for block in draws.blocks.values():
            block[:, target * width : (target + 1) * width] = block[:, source * width : (source + 1) * width]
    _fill(draws, kept, chains, tuning, spacing, on_move)


def _fill(
    draws: Draws, first: int, chains: Chains, tuning: Tuning, spacing: float, on_move: Callable[[float], object]
) -> None:
    """Draw the rounds from this one on."""
    rounds = len(draws.summaries)
    moves = 0
    for index in range(first, rounds):
        while moves < (index - first + 1) * spacing:
            chains.cross_ridges()
            chains.advance(tuning)
            moves += 1
            on_move(max((rounds - first) * spacing - moves, 0))
        draws.log_likelihoods[index], draws.summaries[index] = chains.log_likelihood, chains.summaries(_SUMMARISED)
        for name, block in draws.blocks.items():
            columns = block[:, index * draws.n_chains : (index + 1) * draws.n_chains]
            columns[:] = chains.cloud.blocks[name][:, : columns.shape[1]]
