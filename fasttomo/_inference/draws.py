"""A full cloud from chains that have reached the posterior."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Indices
from fasttomo._inference.moves.chains import Chains
from fasttomo._inference.moves.tuner import LONGEST
from fasttomo._inference.smc.cloud import Tuning
from fasttomo._inference.verdict import FEWEST_DRAWS
from fasttomo._model.blocks import COORDINATES, LATENTS, without
from fasttomo._posterior.sample import Weighting

_ENOUGH = 400  # independent draws: the Monte Carlo error is then a twentieth of the posterior deviation
_MARGIN = 1.5  # covers the noise in their estimate
_SLOW_SHARE = 0.3  # of those draws is enough for the log-likelihood and for learned sizes, which are seldom quoted
_ATTEMPTS = 5


class Drawn(NamedTuple):
    """Particles of equal weight, and whether they are worth enough."""

    blocks: Blocks
    weighting: Weighting
    mixed: bool


def draw(
    chains: Chains, tuning: Tuning, families: Indices, count: int, thinning: int, on_move: Callable[[int], object]
) -> Drawn:
    """Take `count` draws, `thinning` moves apart. While they are worth too little, take new ones with more between.

    `on_move` is told the number of moves that are left.
    """
    width, sources = chains.cloud.size, without(chains.cloud.blocks, LATENTS)
    blocks = {name: np.empty((len(block), count)) for name, block in sources.items()}
    log_likelihood, weighting = np.empty(count), Weighting(np.full(count, 1 / count), np.resize(families, count))
    wanted, effective = min(_ENOUGH, count / 5 if tuning.mixed else count), float(count)
    for attempt in range(_ATTEMPTS):
        for start in range(0, count, width):
            for move in range(thinning):
                chains.advance(tuning)
                on_move(math.ceil((count - start) / width) * thinning - move - 1)
            for name, block in blocks.items():
                block[:, start : start + width] = sources[name][:, : count - start]
            log_likelihood[start : start + width] = chains.log_likelihood[: count - start]
        if count >= FEWEST_DRAWS:
            slow = min(map(weighting.effective_size, (log_likelihood, *(blocks[name][0] for name in chains.learned))))
            effective = min(weighting.least_effective_size(blocks[COORDINATES]), slow / _SLOW_SHARE)
        if effective >= _MARGIN * wanted:
            break
        # Along a ridge, twice the length goes four times as far. Elsewhere only more moves help.
        if attempt % 2 or 2 * tuning.length > LONGEST:
            thinning *= 2
        else:
            tuning = tuning._replace(length=2 * tuning.length)
            thinning *= 1 + (2 * effective < wanted)
    return Drawn(blocks, weighting, effective >= wanted)
