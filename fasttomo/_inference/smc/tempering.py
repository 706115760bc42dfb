"""How far to raise a likelihood's exponent in one stage."""

import math
from collections.abc import Callable

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._messages import option
from fasttomo.kernels._backend import Backend

IMPOSSIBLE = (
    "the prior makes these counts impossible: an outcome was seen that has probability 0 in every particle; "
    "use a prior that allows more states, or declare the readout error with the option " + option("readout")
)

OVERSHOOT = 0.7  # the last step may take the ESS down to this share of its goal, which saves a stage
_LEAST_LOSS = 0.1  # of the log ESS in a step, so that a cloud that starts near its goal still advances
_TOLERANCE = 0.1  # of that loss; the goal is a convention, and need not be met closely
_SECANT_POWER = 0.7  # the loss grows as step² at first, and later as step. This lies between their inverses
_MOST_SECANTS = 100


def temper(cloud: Cloud, log_likelihood: Floats, limit: float, goal: float, kernels: Backend) -> tuple[Cloud, float]:
    """Reweight by step·log L, with the step up to `limit` that brings the ESS down to about `goal`."""
    log_weights = np.empty(cloud.size)  # every attempt overwrites them

    def attempt(step: float) -> Cloud:
        return cloud.reweighted(log_weights, *kernels.reweight(cloud.log_weights, log_likelihood, step, log_weights))

    finished = attempt(limit)
    if finished.ess == 0:
        raise ValueError(IMPOSSIBLE)
    if finished.ess >= OVERSHOOT * goal:
        return finished, limit
    is_possible = log_likelihood > -np.inf
    ess = cloud.ess if is_possible.all() else attempt(1e-300).ess  # any step at all loses the impossible particles
    wanted_loss = max(math.log(ess / goal), _LEAST_LOSS)
    if math.log(ess / finished.ess) <= wanted_loss:  # too few particles are left for a shorter step to save any
        return attempt(limit), limit
    guess = min(_gaussian_step(log_likelihood[is_possible], wanted_loss), limit / 2)
    return _search(attempt, ess, wanted_loss, guess, limit)


def _gaussian_step(log_likelihood: Floats, loss: float) -> float:
    """The step that would lose this much log ESS if log L were normal: the ESS then falls as exp(−step²·variance)."""
    offsets = log_likelihood - log_likelihood.sum() / len(log_likelihood)
    return math.sqrt(loss * len(offsets) / max(float(offsets @ offsets), 1e-300))


def _search(
    attempt: Callable[[float], Cloud], ess: float, wanted_loss: float, step: float, limit: float
) -> tuple[Cloud, float]:
    """Correct a guess at the step by secants on a logarithmic scale, inside a bracket."""
    low = 0.0
    high = limit
    for _ in range(_MOST_SECANTS):
        cloud = attempt(step)
        loss = math.log(ess / cloud.ess)
        if abs(loss - wanted_loss) < _TOLERANCE * wanted_loss:
            return cloud, step
        if loss < wanted_loss:
            low = step
        else:
            high = step
        shortfall = min(max(wanted_loss / max(loss, 1e-300), 1e-3), 30)
        step *= shortfall**_SECANT_POWER
        if not low < step < high:
            step = math.sqrt(low * high)
    return attempt(step), step
