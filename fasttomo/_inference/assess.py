"""Convergence checks: whether a sampler's result can be trusted."""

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
_SMALL = 1024  # the smallest default number of draws
_ENOUGH_SHARE = 0.2  # a sample below that size needs only this share of its draws to be independent
_MARGIN = 1.25  # for the noise in the estimate of the effective sample size (ESS)
_LEAST_DRIFT = 0.1  # in standard deviations of the posterior, from one window of moves to the next
_DRIFT_ERRORS = 2.5  # standard errors that a drift must exceed as well
_FROZEN = 0.2  # a chain is frozen if it accepts less than this share of its moves. The others accept four in five
_SLOW_SHARE = 0.3  # of the ESS is enough for the log-likelihood and for learned sizes, which are seldom quoted
_MOST_START_CORRELATION = 0.5  # with a start that was not yet the posterior
_BETWEEN_MODES = 0.8  # the share of the variance that lies between two groups of chains, beyond which they are modes
# The variance of the log evidence, times the number of parameters, beyond which Liu-West fails the calibration study.
_MOST_DEPLETION = 1.5


class Verdict(NamedTuple):
    """The outcome of the checks on the draws of a fit."""

    problems: tuple[Problem, ...]
    is_final: bool  # otherwise new draws, with more work between them, are worth trying
    share: float = 0.0  # the ESS, as a share of what is wanted
    is_extendable: bool = False  # whether their only fault is a small ESS, so that a longer run may keep them
    is_ridge: bool = True  # whether the state mixes far more slowly than the log-likelihood and any learned size


def assess_draws(
    draws: Draws, kept: int, is_warmed_up: bool, start_correlation: float, earlier: Verdict | None
) -> Verdict:
    """Check draws by the variation between their chains.

    Args:
        draws: The draws of the latest attempt.
        kept: How many of them the result will hold.
        is_warmed_up: Whether its warm-up ended in time.
        start_correlation: The correlation of the chains with their start, unless that was the posterior already.
        earlier: The verdict on the attempt before.
    """
    x = draws.blocks[COORDINATES]
    weighting = draws.weighting
    if kept < FEWEST_DRAWS:
        return Verdict((TooFewDraws(kept),), is_final=True)
    state_ess = min(weighting.effective_sizes(x))
    slow_ess = min(map(weighting.effective_size, draws.slow))
    wanted = _ENOUGH_SHARE * x.shape[1] if x.shape[1] < _SMALL else _ENOUGH
    share = min(state_ess, slow_ess / _SLOW_SHARE) / wanted
    if share < 1 and _have_separate_modes(x, draws.n_chains):
        is_confirmed = earlier is not None and SeparateModes() in earlier.problems
        return Verdict((SeparateModes(),), is_final=is_confirmed, share=share)
    if not is_warmed_up or start_correlation > _MOST_START_CORRELATION or is_drifting(draws.summaries):
        return Verdict((NotMixed(),), is_final=False, share=share)
    # If a longer run has a smaller ESS, one of its chains is stuck. Extending the run again would keep that chain.
    has_stalled = earlier is not None and share < min(earlier.share, 1)
    is_extendable = not has_stalled and not are_frozen(draws.log_likelihoods).any()
    is_ridge = 2 * state_ess < slow_ess
    problems = (NotMixed(),) if share < 1 else ()
    return Verdict(problems, share >= _MARGIN, share, is_extendable, is_ridge)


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


def _have_separate_modes(x: Floats, n_chains: int) -> bool:
    """Whether the chains form groups that none of them ever leaves. Along a ridge they would spread evenly."""
    rounds = x[:, : x.shape[1] // n_chains * n_chains].reshape(len(x), -1, n_chains)
    if rounds.shape[1] < 4:
        return False
    # The direction in which they differ most comes from earlier draws than the test, or it would fit their noise.
    half = rounds.shape[1] // 2
    centres = rounds[:, :half].mean(axis=1)
    axis = np.linalg.svd(centres - centres.mean(axis=1, keepdims=True), full_matrices=False)[0][:, 0]
    positions = np.einsum("i,irc->rc", axis, rounds[:, half:])
    positions = positions[:, np.argsort(positions.mean(axis=0))] - positions.mean()
    # The variance between the two groups, for each way of splitting the sorted chains.
    n_below = np.arange(1, n_chains)
    between = np.cumsum(positions.mean(axis=0))[:-1] ** 2 / (n_below * (n_chains - n_below))
    split = between.argmax() + 1
    has_gap = positions[:, :split].mean(axis=0).max() < positions[:, split:].min()
    return bool(has_gap and between.max() > _BETWEEN_MODES * positions.var())


def assess_cloud(cloud: Cloud, method: str, depletion: float = 0.0) -> tuple[Problem, ...]:
    """Check a weighted cloud. `depletion` is the variance of its log evidence, times the number of parameters."""
    problems: list[Problem] = []
    if cloud.ess < FEWEST_DRAWS:
        problems.append(TooFewDraws(cloud.ess))
    # Only the exact sampler returns to the posterior after resampling has left few distinct particles.
    if method != "exact" and depletion > _MOST_DEPLETION:
        problems.append(Collapsed(is_tracked=method == "tracker"))
    if not cloud.tuning.mixed:
        problems.append(NotMixed())
    return tuple(problems)


def sample_of(cloud: Cloud, space: Space, method: str, kernels: Backend, forgotten_variance: float = 0.0) -> Sample:
    """The cloud as a sample, with its problems. `forgotten_variance` is as in an online run's `State`."""
    weighting = cloud.weighting(kernels)
    evidence = cloud.evidence(weighting.weights)
    depletion = (evidence.error**2 - forgotten_variance) * len(space.free)
    return Sample(without(cloud.blocks, LATENTS), weighting, evidence, method, assess_cloud(cloud, method, depletion))


def has_mixed(sample: Sample) -> bool:
    """Whether a sample has no problem, except perhaps that it is small."""
    return all(isinstance(problem, TooFewDraws) for problem in sample.problems)
