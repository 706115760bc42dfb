"""A full cloud from chains that have reached the posterior."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Floats, Indices
from fasttomo._inference.moves.chains import Chains
from fasttomo._inference.moves.tuner import LONGEST
from fasttomo._inference.smc.cloud import Tuning
from fasttomo._inference.verdict import FEWEST_DRAWS, NOT_MIXED, SEPARATE_MODES, too_few
from fasttomo._model.blocks import COORDINATES, LATENTS, without
from fasttomo._posterior.sample import Weighting

_ENOUGH = 400  # independent draws: the Monte Carlo error is then a twentieth of the posterior deviation
_MARGINS = 1.5, 1.25  # cover the noise in their estimate: at first, and once the draws are dear
_SLOW_SHARE = 0.3  # of those draws is enough for the log-likelihood and for learned sizes, which are seldom quoted
_ATTEMPTS = 5
_AIM = 1.8  # times the draws that are wanted, in each further attempt
_LEAST_GAIN = 1.5  # from twice the length, for it to be doubled again
_MOST_GROWTH = 4  # of the moves between draws, from one attempt to the next
_MOST_STEPS = 8 * LONGEST  # of the leapfrog, between draws
_APART = 0.8  # the share of the variance that lies between two groups of chains, beyond which they are modes


class Drawn(NamedTuple):
    """Particles of equal weight, and whether they are worth enough."""

    blocks: Blocks
    weighting: Weighting
    mixed: bool
    has_modes: bool = False

    @property
    def trouble(self) -> tuple[str, ...]:
        """As in a `Sample`."""
        if (count := len(self.weighting.weights)) < FEWEST_DRAWS:
            return (too_few(count),)
        return () if self.mixed else (SEPARATE_MODES if self.has_modes else NOT_MIXED,)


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
    former_worth = 0.0  # of a move, before it was last made longer
    for attempt in range(_ATTEMPTS):
        for start in range(0, count, width):
            for move in range(thinning):
                chains.advance(tuning)
                on_move(math.ceil((count - start) / width) * thinning - move - 1)
            for name, block in blocks.items():
                block[:, start : start + width] = sources[name][:, : count - start]
            log_likelihood[start : start + width] = chains.log_likelihood[: count - start]
        if count < FEWEST_DRAWS:
            break
        slow = min(map(weighting.effective_size, (log_likelihood, *(blocks[name][0] for name in chains.learned))))
        purity, overlap, widest = weighting.effective_sizes(blocks[COORDINATES])
        effective = min(purity, overlap, widest, slow / _SLOW_SHARE)
        if effective >= _MARGINS[attempt > 0] * wanted:
            break
        if effective < wanted and _are_apart(blocks[COORDINATES], width):
            return Drawn(blocks, weighting, False, True)
        # Along a ridge, twice the length goes four times as far. The spectrum needs fresh momenta, so more moves.
        lacking, worth = _AIM * wanted / effective, effective / thinning
        if widest < _AIM * wanted and 2 * tuning.length <= LONGEST and worth > _LEAST_GAIN * former_worth:
            tuning, lacking, former_worth = tuning._replace(length=2 * tuning.length), lacking / 3, worth
        else:
            former_worth = math.inf
        thinning = math.ceil(thinning * min(max(lacking, 1), _MOST_GROWTH))
        if thinning * tuning.length > _MOST_STEPS:
            break
    return Drawn(blocks, weighting, effective >= wanted)


def _are_apart(x: Floats, width: int) -> bool:
    """Whether the chains form groups that none of them ever leaves. Along a ridge they would spread evenly."""
    rounds = x[:, : x.shape[1] // width * width].reshape(len(x), -1, width)
    if rounds.shape[1] < 4:
        return False
    # The direction in which they differ most comes from earlier draws than the test, or it would fit their noise.
    half = rounds.shape[1] // 2
    centres = rounds[:, :half].mean(axis=1)
    axis = np.linalg.svd(centres - centres.mean(axis=1, keepdims=True), full_matrices=False)[0][:, 0]
    places = np.einsum("i,irc->rc", axis, rounds[:, half:])
    places = places[:, np.argsort(places.mean(axis=0))] - places.mean()
    below = np.arange(1, width)
    between = np.cumsum(places.mean(axis=0))[:-1] ** 2 / (below * (width - below))
    split = between.argmax() + 1
    return bool(
        between.max() > _APART * places.var() and places[:, :split].mean(axis=0).max() < places[:, split:].min()
    )
