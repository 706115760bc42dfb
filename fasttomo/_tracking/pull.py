"""Whether the counts keep pulling the purity one way, as they do when a rotation is taken for diffusion.

No single update need be surprising. But if the model is right, the mean of any quantity moves as a martingale, and
each of its steps has the variance that the quantity loses.
"""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._posterior.problems import Described, Problem
from fasttomo.kernels._backend import Backend

_MEMORY = 40  # in posterior variances. Over this much, a bias of about one deviation shows
_BEYOND_BELIEF = 4.5  # deviations of the total
_LONGEST_STEP = 3  # deviations; a longer one is for the test of jumps
_PURER = (
    "The counts keep asking for a purer source than the forecast, so purity and fidelity are too low. The diffusion "
    "is too high, or stands in for a rotation: learn both diffusion and rotation."
)
_MORE_MIXED = (
    "The counts keep asking for a less pure source than the forecast, so purity and fidelity are too high. The source "
    "decoheres faster than the diffusion allows: raise it, or learn it."
)


class Pull(NamedTuple):
    """The recent steps of the mean away from the maximally mixed state, in units of the cloud's deviation."""

    total: float = 0.0
    variance: float = 0.0

    def after(self, forecast: Cloud, corrected: Cloud, kernels: Backend) -> "Pull":
        """With one more update."""
        outward = forecast.x[:, forecast.some(32)].sum(axis=1)
        (before, wide), (after, narrow) = (_moments(outward, cloud, kernels) for cloud in (forecast, corrected))
        if wide < 1e-20:
            return self
        step = min(max((after - before) / math.sqrt(wide), -_LONGEST_STEP), _LONGEST_STEP)
        variance = max(1 - narrow / wide, 0) + 1 / forecast.size
        kept = math.exp(-variance / _MEMORY)
        return Pull(kept * self.total + step, kept**2 * self.variance + variance)

    @property
    def problems(self) -> tuple[Problem, ...]:
        """One, if the total is beyond belief. The first steps have heavy tails, which a floor allows for."""
        if abs(self.total) < _BEYOND_BELIEF * math.sqrt(self.variance + 2):
            return ()
        return (Described(_PURER if self.total > 0 else _MORE_MIXED),)


def _moments(direction: Floats, cloud: Cloud, kernels: Backend) -> tuple[float, float]:
    values = np.einsum("i,in->n", direction, cloud.x)
    weights = kernels.normalize(cloud.log_weights)[0]
    values -= (mean := weights @ values)
    return float(mean), float(weights @ (values * values))
