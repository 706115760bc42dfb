"""The final sample, drawn from chains that have reached the posterior."""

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
        """The number of chains, which is the number of draws in a round."""
        return int(self.log_likelihoods.shape[1])

    @property
    def slow(self) -> list[Floats]:
        """The log-likelihood and any learned sizes of errors, which mix most slowly."""
        log_likelihood = self.log_likelihoods.ravel()[: len(self.weighting.weights)]
        return [log_likelihood, *(self.blocks[name][0] for name in self.learned)]

    def columns(self, index: int) -> slice:
        """The particles of one round."""
        return slice(index * self.n_chains, (index + 1) * self.n_chains)

    def last(self, count: int) -> tuple[Blocks, Weighting]:
        """The last `count` particles, with their weights."""
        blocks = {name: np.ascontiguousarray(block[:, -count:]) for name, block in self.blocks.items()}
        return blocks, Weighting(np.full(count, 1 / count), self.weighting.families[-count:])


def draw(chains: Chains, tuning: Tuning, spacing: float, count: int, on_move: Callable[[float], object]) -> Draws:
    """Take `count` draws, on average `spacing` moves apart. `on_move` is told the number of moves that are left."""
    n_chains = chains.cloud.size
    blocks = {name: np.empty((len(block), count)) for name, block in without(chains.cloud.blocks, LATENTS).items()}
    weighting = Weighting(np.full(count, 1 / count), np.resize(chains.cloud.families, count))
    rounds = math.ceil(count / n_chains)
    summaries = np.empty((rounds, *chains.summaries(_SUMMARISED).shape))
    draws = Draws(blocks, weighting, np.empty((rounds, n_chains)), summaries, list(chains.learned))
    _fill(draws, 0, chains, tuning, spacing, on_move)
    return draws


def extend(
    draws: Draws, growth: float, chains: Chains, tuning: Tuning, spacing: float, on_move: Callable[[float], object]
) -> None:
    """Make the run `growth` times as long, in place. Its draws are thinned, to make room for those that follow."""
    full_rounds = len(draws.weighting.weights) // draws.n_chains
    kept = int(full_rounds / growth)
    for target in range(kept):
        source = (target + 1) * full_rounds // kept - 1
        draws.log_likelihoods[target] = draws.log_likelihoods[source]
        draws.summaries[target] = draws.summaries[source]
        for block in draws.blocks.values():
            block[:, draws.columns(target)] = block[:, draws.columns(source)]
    _fill(draws, kept, chains, tuning, spacing, on_move)


def _fill(
    draws: Draws, first: int, chains: Chains, tuning: Tuning, spacing: float, on_move: Callable[[float], object]
) -> None:
    """Draw the rounds from number `first` on."""
    rounds = len(draws.summaries)
    moves = 0
    for index in range(first, rounds):
        while moves < (index - first + 1) * spacing:
            chains.cross_ridges()
            chains.advance(tuning)
            moves += 1
            on_move(max((rounds - first) * spacing - moves, 0))
        draws.log_likelihoods[index] = chains.log_likelihood
        draws.summaries[index] = chains.summaries(_SUMMARISED)
        for name, block in draws.blocks.items():
            columns = block[:, draws.columns(index)]
            columns[:] = chains.cloud.blocks[name][:, : columns.shape[1]]
