"""The one loop under fits, updates and tracking: temper a likelihood in, resampling and moving as needed."""

import math
from collections.abc import Callable

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.cloud import Cloud
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._likelihood import Likelihood
from fasttomo.kernels._machine import single_blas_thread

Move = Callable[[Cloud, float, Floats | None], tuple[Cloud, Floats | None]]
"""Spreads a freshly resampled cloud out again, given the power that the new likelihood has reached.

It takes and returns the particles' gains, their values of the new log-likelihood, or None where they are not known.
"""

IMPOSSIBLE = (
    "the prior makes these counts impossible: an outcome was seen that has no chance in any particle; "
    "use a prior with wider support, or model the readout error"
)

_OVERSHOOT = 0.7  # a step that finishes the job may take the ESS this far below its goal
_MAX_STAGES = 20_000


def absorb(
    cloud: Cloud, likelihood: Likelihood, move: Move, resample_below: float, kernels: Backend, rng: np.random.Generator
) -> Cloud:
    """Multiply the cloud by a likelihood, never leaving its ESS below resample_below·N."""
    log_weights = np.empty(cloud.size)
    whole = cloud.reweighted(log_weights, *kernels.observe(likelihood, cloud.x, cloud.log_weights, log_weights))
    if whole.ess == 0:
        raise ValueError(IMPOSSIBLE)
    threshold = resample_below * cloud.size * (1 - 1e-9)
    if whole.ess >= threshold:
        return whole
    goal = min(resample_below, 0.5) * cloud.size
    with single_blas_thread():
        if whole.ess >= _OVERSHOOT * goal:
            return move(whole.resampled(kernels, rng)[0], 1.0, None)[0]
        del whole, log_weights
        power, gains = 0.0, None
        for _ in range(_MAX_STAGES):
            gains = kernels.log_likelihood(likelihood, cloud.x) if gains is None else gains
            cloud, step = _temper(cloud, gains, 1 - power, goal, kernels)
            power = 1.0 if step == 1 - power else power + step
            if power < 1 or cloud.ess < threshold:
                cloud, ancestors = cloud.resampled(kernels, rng)
                cloud, gains = move(cloud, power, gains[ancestors])
            if power == 1:
                return cloud
    raise ValueError(
        f"the counts are so far from every particle that {_MAX_STAGES:,} steps did not reach them; "
        "check that the prior allows them, or use method='exact' or more particles"
    )


def _temper(cloud: Cloud, gains: Floats, limit: float, goal: float, kernels: Backend) -> tuple[Cloud, float]:
    """Reweight by step·gains, with the step up to `limit` that brings the ESS down to about `goal`."""
    log_weights = np.empty(cloud.size)

    def attempt(step: float) -> Cloud:
        return cloud.reweighted(log_weights, *kernels.reweight(cloud.log_weights, gains, step, log_weights))

    result = attempt(limit)
    if result.ess == 0:
        raise ValueError(IMPOSSIBLE)
    if result.ess >= _OVERSHOOT * goal:
        return result, limit
    alive = gains > -np.inf
    start = cloud.ess if alive.all() else attempt(1e-300).ess  # any step at all loses the impossible particles
    wanted = max(math.log(start / goal), 0.1)
    if math.log(start / result.ess) <= wanted:  # too few particles are left for a shorter step to save any
        return attempt(limit), limit
    # The ESS falls roughly as exp(−step²·variance). Correct that guess by secants, inside a bracket.
    low, high = 0.0, limit
    spread = gains[alive]
    spread -= spread.sum() / len(spread)
    step = min(math.sqrt(wanted * len(spread) / max(float(spread @ spread), 1e-300)), limit / 2)
    for _ in range(100):
        result = attempt(step)
        lost = math.log(start / result.ess)
        if abs(lost - wanted) < 0.1 * wanted:
            return result, step
        low, high = (step, high) if lost < wanted else (low, step)
        step *= min(max(wanted / max(lost, 1e-300), 1e-3), 30) ** 0.7
        if not low < step < high:
            step = math.sqrt(low * high)
    return attempt(step), step
