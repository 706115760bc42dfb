"""The one judge of whether a sampler can be trusted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Floats
from fasttomo._inference.draws import Draws
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._model.blocks import COORDINATES, LATENTS, without
from fasttomo._operators.space import Space
from fasttomo._posterior.problems import Collapsed, NotMixed, Problem, SeparateModes, TooFewDraws
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._backend import Backend

FEWEST_DRAWS = 50  # with fewer, an error bar is itself uncertain by more than a tenth
_ENOUGH = 400  # independent draws: the Monte Carlo error is then a twentieth of the posterior's standard deviation
# a cloud below the smallest default needs only this share of its size
_SMALL = 1024
_ENOUGH_SHARE = 0.2
_MARGIN = 1.25  # for the noise in their estimate
_LEAST_DRIFT = 0.1  # in standard deviations of the posterior, from one window of moves to the next
_DRIFT_ERRORS = 2.5  # standard errors that a drift must exceed as well
_FROZEN = 0.2  # the share of its moves that a frozen chain accepts less than; the others accept four in five
_SLOW_SHARE = 0.3  # of those draws is enough for the log-likelihood and for learned sizes, which are seldom quoted
_MOST_MEMORY = 0.5  # of a start that tempering left unmixed
_APART = 0.8  # the share of the variance that lies between two groups of chains, beyond which they are modes
# The variance of the log evidence, times the number of parameters, beyond which Liu-West fails the calibration study.
_MOST_THINNING = 1.5


class Verdict(NamedTuple):
    """On the draws of a fit."""

    problems: tuple[Problem, ...]
    is_final: bool  # otherwise new draws, with more work between them, are worth trying
    share: float = 0.0  # of the independent draws that are wanted
    is_sound: bool = False  # whether they are at worst too few, so that a longer run may keep them
    is_ridge: bool = True  # whether the state mixes far more slowly than the log-likelihood and any learned size


def assess_draws(draws: Draws, kept: int, is_settled: bool, memory: float, earlier: Verdict | None) -> Verdict:
    """Judge draws by the scatter between their chains.

    Args:
        draws: Those of the latest attempt.
        kept: How many of them the result will hold.
        is_settled: Whether its warm-up ended in time.
        memory: The correlation of the chains with their start, unless that was the posterior already.
        earlier: The verdict on the attempt before.
    """
    x = draws.blocks[COORDINATES]
    weighting = draws.weighting
    if kept < FEWEST_DRAWS:
        return Verdict((TooFewDraws(kept),), is_final=True)
    of_state = min(weighting.effective_sizes(x))
    slow = min(map(weighting.effective_size, draws.slow))
    wanted = _ENOUGH_SHARE * x.shape[1] if x.shape[1] < _SMALL else _ENOUGH
    share = min(of_state, slow / _SLOW_SHARE) / wanted
    if share < 1 and _are_apart(x, draws.n_chains):
        is_confirmed = earlier is not None and SeparateModes() in earlier.problems
        return Verdict((SeparateModes(),), is_confirmed, share)
    if not is_settled or memory > _MOST_MEMORY or is_drifting(draws.summaries):
        return Verdict((NotMixed(),), False, share)
    # A longer run that is worth less has a chain that lingers somewhere. Extending it again would keep that chain.
    has_stalled = earlier is not None and share < min(earlier.share, 1)
    is_sound = not has_stalled and not are_frozen(draws.log_likelihoods).any()
    is_ridge = 2 * of_state < slow
    return Verdict((NotMixed(),) if share < 1 else (), share >= _MARGIN, share, is_sound, is_ridge)


def are_frozen(log_likelihoods: Floats) -> NDArray[np.bool_]:
    """Which chains hardly move, from their log-likelihoods (times, chains)."""
    moves = np.count_nonzero(np.diff(log_likelihoods, axis=0), axis=0)
    return np.asarray(moves < _FROZEN * (len(log_likelihoods) - 1))


def is_drifting(summaries: Floats) -> bool:
    """Whether the chains' summaries (times, quantities, chains) differ between the first half and the second."""
    window = len(summaries) // 2
    if window == 0:
        return False
    earlier = summaries[:window]
    later = summaries[-window:]
    changes = later.mean(axis=0) - earlier.mean(axis=0)
    errors = changes.std(axis=1) / math.sqrt(changes.shape[1])
    allowed = _LEAST_DRIFT * later.std(axis=(0, 2)) + _DRIFT_ERRORS * errors
    return bool((np.abs(changes.mean(axis=1)) > allowed).any())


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


def assess_cloud(cloud: Cloud, method: str, thinning: float = 0.0) -> tuple[Problem, ...]:
    """Judge a cloud that no chains have finished. `thinning` is its log evidence's variance times its parameters."""
    problems: list[Problem] = []
    if cloud.ess < FEWEST_DRAWS:
        problems.append(TooFewDraws(cloud.ess))
    # Only the exact sampler is led back to the posterior once its cloud has thinned out.
    if method != "exact" and thinning > _MOST_THINNING:
        problems.append(Collapsed(is_tracked=method == "tracker"))
    if not cloud.tuning.mixed:
        problems.append(NotMixed())
    return tuple(problems)


def sample_of(cloud: Cloud, space: Space, method: str, kernels: Backend, forgotten_variance: float = 0.0) -> Sample:
    """The cloud as it stands, with its problems. `forgotten_variance` is as in an online run's `State`."""
    weighting = cloud.weighting(kernels)
    evidence = cloud.evidence(weighting.weights)
    thinning = (evidence.error**2 - forgotten_variance) * len(space.free)
    return Sample(without(cloud.blocks, LATENTS), weighting, evidence, method, assess_cloud(cloud, method, thinning))


def has_mixed(sample: Sample) -> bool:
    """Whether any problem of a sample is only that it is small."""
    return all(isinstance(problem, TooFewDraws) for problem in sample.problems)
