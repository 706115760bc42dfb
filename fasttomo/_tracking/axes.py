"""The rate of rotation about each axis, by sequential Monte Carlo on a `Walk`.

An axis's squared rate is that of a part which all axes share, plus that of a part of its own. Each part is 0, or else
uniform in its logarithm. Rates are sampled together, since the counts often cannot tell one axis from another: a Bell
state turns alike under either qubit's Z.
"""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.tempering import temper
from fasttomo._model.blocks import COORDINATES
from fasttomo._tracking.rates import RatePrior
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._walk import Walk

_PARTICLES = 256
# the prior probabilities of such parts, which leave even odds that nothing turns
_SHARED = 1 / 4
_ANY_OWN = 1 / 3
# after each resampling, and at the end
_MOVES = 6
_LAST_MOVES = 36
_MOST_STAGES = 60
_NONE = -1.0  # a part is held as its place in the range of logarithms, from 0 to 1, or as this
_CAP = 2  # times the usual rate of the fastest axis


class AxisRates(NamedTuple):
    """The posterior of the rates."""

    samples: Floats  # (N, axes)
    typical: Floats  # the rates to follow the source at
    doubt: float  # by how much the log evidence of those falls short of that of the whole prior


class _Sampler:
    """The parts are rows, with the shared one first."""

    def __init__(self, walk: Walk, prior: RatePrior, is_allowed: Floats, kernels: Backend, rng: np.random.Generator):
        self._walk = walk
        self._prior = prior
        self._is_allowed = is_allowed
        self._kernels = kernels
        self._rng = rng
        own = 1 - (1 - _ANY_OWN) ** (1 / is_allowed.sum())
        self._presence = np.r_[_SHARED, np.full(int(is_allowed.sum()), own)][:, None]

    def from_the_prior(self) -> Floats:
        shape = len(self._presence), _PARTICLES
        return np.where(self._rng.random(shape) < self._presence, self._rng.random(shape), _NONE)

    def variances(self, parts: Floats) -> Floats:
        squares = np.where(parts == _NONE, 0, self._prior.low * (self._prior.high / self._prior.low) ** parts) ** 2
        result = np.zeros((len(self._is_allowed), parts.shape[1]))
        result[self._is_allowed > 0] = squares[0] + squares[1:]
        return result

    def log_likelihood(self, variances: Floats) -> Floats:
        return np.nan_to_num(-self._kernels.walk_deviances(self._walk, variances) / 2, nan=-1e300)

    def _log_prior(self, parts: Floats) -> Floats:
        is_inside = (parts >= 0) & (parts <= 1)
        logs = np.where(parts == _NONE, np.log1p(-self._presence), np.where(is_inside, np.log(self._presence), -np.inf))
        return np.asarray(logs.sum(axis=0))

    def _proposed(self, parts: Floats) -> Floats:
        """Each particle draws one part anew, swaps two, steps one that is present, or steps all. Each is symmetric."""
        rng = self._rng
        columns = np.arange(_PARTICLES)
        proposed = parts.copy()
        kind = rng.integers(4, size=_PARTICLES)
        is_present = parts != _NONE
        anywhere = rng.integers(len(parts), size=_PARTICLES)
        present = (is_present + rng.random(parts.shape)).argmax(axis=0)
        fresh = np.where(rng.random(_PARTICLES) < 0.5, _NONE, rng.random(_PARTICLES))
        proposed[anywhere, columns] = np.where(kind == 0, fresh, parts[anywhere, columns])
        swapping = columns[kind == 1]
        first = (present[swapping], swapping)
        second = (anywhere[swapping], swapping)
        proposed[first] = parts[second]
        proposed[second] = parts[first]
        steps = rng.standard_normal(_PARTICLES) * 10 ** rng.uniform(-2.5, -0.7, _PARTICLES)
        is_stepped = is_present & ((kind == 3) | (kind == 2) & (np.arange(len(parts))[:, None] == present))
        return np.asarray(proposed + is_stepped * steps)

    def move(self, parts: Floats, log_likelihood: Floats, exponent: float) -> None:
        """One Metropolis step, in place."""
        proposed = self._proposed(parts)
        found = self.log_likelihood(self.variances(proposed))
        log_ratio = exponent * (found - log_likelihood) + self._log_prior(proposed) - self._log_prior(parts)
        is_taken = -self._rng.exponential(size=_PARTICLES) < log_ratio
        np.copyto(parts, proposed, where=is_taken)
        np.copyto(log_likelihood, found, where=is_taken)


def learn_axis_rates(
    walk: Walk, prior: RatePrior, is_allowed: Floats, overall: float, kernels: Backend, rng: np.random.Generator
) -> AxisRates:
    """`is_allowed` is 1 for each axis that may turn. `overall` is the rate that was learned for all axes alike."""
    sampler = _Sampler(walk, prior, is_allowed, kernels, rng)
    cloud = Cloud.uniform({COORDINATES: sampler.from_the_prior()})
    exponent = 0.0
    log_likelihood = sampler.log_likelihood(sampler.variances(cloud.x))
    for stage in range(_MOST_STAGES):
        goal = _PARTICLES / 2 if stage + 1 < _MOST_STAGES else 0
        cloud, step = temper(cloud, log_likelihood, 1 - exponent, goal, kernels)
        exponent = 1.0 if step == 1 - exponent else exponent + step
        cloud, ancestors = cloud.resampled(kernels, rng)
        log_likelihood = log_likelihood[ancestors]
        for _ in range(_MOVES if exponent < 1 else _LAST_MOVES):
            sampler.move(cloud.x, log_likelihood, exponent)
        if exponent == 1:
            break
    variances = sampler.variances(cloud.x)
    # An axis that the counts cannot see keeps its prior, whose mean is that of a few wild rates.
    seen = variances * np.reshape(walk.tangents.any(axis=(0, 2)), (-1, 1))
    cap = _CAP * max(math.sqrt(np.median(seen.max(axis=0))), overall)
    typical = np.minimum(seen, cap**2).mean(axis=1)
    doubt = cloud.log_evidence - float(sampler.log_likelihood(typical[:, None])[0])
    return AxisRates(np.sqrt(variances.T), np.sqrt(typical), doubt)
