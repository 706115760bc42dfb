"""Checks that the model of the motion fits the counts: goodness of fit, a bias in the purity, and frequent jumps."""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._messages import option
from fasttomo._posterior.predictions import count_deviances
from fasttomo._posterior.problems import Described, Problem
from fasttomo._tracking.observation import Observation
from fasttomo.kernels._backend import Backend

_SIGNIFICANCE = 1e-5  # of the χ² test at each time
_FORGETTING_FACTOR = 0.95  # multiplies the earlier times' sums at each check
_LOW_COUNT = 5  # below this mean count, an outcome's deviance is not χ² distributed
_LOW_COUNT_EXCESS = 0.4  # the most by which such an outcome's mean deviance exceeds that of χ²

_BIAS_MEMORY = 40  # in posterior variances. Over this much, a bias of about one standard deviation shows
_BIAS_THRESHOLD = 4.5  # in standard deviations of the sum of the shifts
_LARGEST_SHIFT = 3  # in standard deviations. A larger shift is left to the test for jumps

FREQUENT_JUMPS = 3  # so many jumps are too many, if they fall within both of the next two limits
_JUMP_MEMORY_ROUNDS = 6  # rounds of all the settings
_JUMP_MEMORY_UPDATES = 50

_RAISE_THE_RATES = "raise " + option("diffusion") + " or " + option("rotation") + ", or let fasttomo learn both rates."
_POOR_FIT = (
    "The tracked state does not fit the counts, so its error bars are too small. Either the counts scatter beyond "
    "shot noise, or the source changes faster than the model allows. In that case, " + _RAISE_THE_RATES
)
_KEEPS_JUMPING = (
    "The source keeps jumping: it changes faster than the model allows, so the error bars may be too small. "
    "To fix this, " + _RAISE_THE_RATES
)
_PURITY_TOO_LOW = (
    "The counts keep showing a purer source than the model predicts, so the estimates of purity and fidelity are too "
    "low. Either " + option("diffusion") + " is too high, or a rotation is being mistaken for diffusion. "
    "Let fasttomo learn both rates."
)
_PURITY_TOO_HIGH = (
    "The counts keep showing a less pure source than the model predicts, so the estimates of purity and fidelity are "
    "too high. The source decoheres faster than " + option("diffusion") + " allows. "
    "Raise that rate, or let fasttomo learn it."
)


class GoodnessOfFit(NamedTuple):
    """The deviance of counts from the posterior mean at their time, and its degrees of freedom.

    Any error in a filter, or in its model, shows here once it is large compared with shot noise.
    """

    deviance: float = 0.0
    dof: float = 0.0  # an upper bound on the mean deviance from shot noise alone

    @classmethod
    def of(cls, observation: Observation, mean: Floats) -> "GoodnessOfFit":
        """The fit of one update's counts to the state with the coordinates `mean`."""
        has_counts = observation.shots > 0
        expected = np.maximum(observation.probabilities(mean) * observation.shots, 1e-30)[has_counts]
        n_settings = np.count_nonzero(observation.layout.totals(observation.counts))
        dof = len(expected) - n_settings + _LOW_COUNT_EXCESS * np.count_nonzero(expected < _LOW_COUNT)
        deviance = count_deviances(observation.counts[has_counts], expected).sum()
        return cls(float(deviance), float(dof))

    def followed_by(self, later: "GoodnessOfFit") -> "GoodnessOfFit":
        """The sums over both, with less weight on the earlier times."""
        deviance = _FORGETTING_FACTOR * self.deviance + later.deviance
        dof = _FORGETTING_FACTOR * self.dof + later.dof
        return GoodnessOfFit(deviance, dof)

    @property
    def is_poor(self) -> bool:
        """Whether a χ² test rejects the fit."""
        from scipy.special import chdtrc

        return self.deviance > self.dof > 0 and bool(chdtrc(self.dof, self.deviance) < _SIGNIFICANCE)


def fit_problems(earlier: GoodnessOfFit, now: GoodnessOfFit) -> tuple[Problem, ...]:
    """A problem if the fit is poor at this time, alone or together with the times just before."""
    return (Described(_POOR_FIT),) if now.is_poor or earlier.followed_by(now).is_poor else ()


class PurityBias(NamedTuple):
    """Whether the counts keep shifting the purity one way, as they do when a rotation is mistaken for diffusion.

    No single update need be improbable. But if the model is right, the posterior mean of any quantity is a martingale,
    and the variance of each of its shifts equals the fall in the posterior variance. The quantity here is the distance
    from the maximally mixed state, along the direction of the mean.
    """

    total: float = 0.0  # the sum of the recent shifts, each in standard deviations of its forecast
    variance: float = 0.0  # of that sum, if the model is right

    def after(self, forecast: Cloud, corrected: Cloud, kernels: Backend) -> "PurityBias":
        """The sums after one more update, which took the cloud from `forecast` to `corrected`."""
        outward = forecast.x[:, forecast.subsample(32)].sum(axis=1)
        mean_before, variance_before = _mean_and_variance(outward, forecast, kernels)
        mean_after, variance_after = _mean_and_variance(outward, corrected, kernels)
        if variance_before < 1e-20:
            return self
        shift = (mean_after - mean_before) / math.sqrt(variance_before)
        shift = min(max(shift, -_LARGEST_SHIFT), _LARGEST_SHIFT)
        shift_variance = max(1 - variance_after / variance_before, 0) + 1 / forecast.size
        decay = math.exp(-shift_variance / _BIAS_MEMORY)
        return PurityBias(decay * self.total + shift, decay**2 * self.variance + shift_variance)

    @property
    def problems(self) -> tuple[Problem, ...]:
        """A problem if the total is significant. The variance has a floor, since the first shifts have heavy tails."""
        if abs(self.total) < _BIAS_THRESHOLD * math.sqrt(self.variance + 2):
            return ()
        return (Described(_PURITY_TOO_LOW if self.total > 0 else _PURITY_TOO_HIGH),)


def _mean_and_variance(direction: Floats, cloud: Cloud, kernels: Backend) -> tuple[float, float]:
    values = np.einsum("i,in->n", direction, cloud.x)
    weights = kernels.normalize(cloud.log_weights)[0]
    mean = weights @ values
    values -= mean
    return float(mean), float(weights @ (values * values))


def jump_problems(jump_updates: tuple[int, ...], updates: int, n_settings: int) -> tuple[Problem, ...]:
    """A problem if the last few jumps were all recent. `n_settings` is 0 if the tracker has not kept its counts.

    Goodness of fit cannot show this. Just after a jump the posterior always fits its counts, although it may be wrong
    for a setting that was measured earlier.
    """
    memory = _JUMP_MEMORY_UPDATES
    if n_settings:
        memory = min(_JUMP_MEMORY_ROUNDS * n_settings, memory)
    is_frequent = len(jump_updates) == FREQUENT_JUMPS and updates - jump_updates[0] <= memory
    return (Described(_KEEPS_JUMPING),) if is_frequent else ()
