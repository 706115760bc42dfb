"""The check on the result: does a tracked posterior agree with its own counts?

Whatever goes wrong in a filter, or in its model, shows here once it is large beside shot noise.
"""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._posterior.predictions import count_deviances
from fasttomo._posterior.problems import Described, Problem
from fasttomo._tracking.observation import Observation

_SIGNIFICANCE = 1e-5  # at each time
_KEPT = 0.95  # of the earlier times' sums, at each check
# below such a mean count, an outcome's mean deviance can exceed χ²'s by this much
_SPARSE = 5
_SPARSE_EXCESS = 0.4
_DISAGREES = (
    "The estimate disagrees with its own counts, so its error bars are too small. Either the source moves more than "
    "its rates allow (raise them, or learn both diffusion and rotation), or the counts scatter beyond shot noise."
)


class Agreement(NamedTuple):
    """The deviance of counts from the posterior mean at their time, and the most that shot noise gives on average."""

    deviance: float = 0.0
    dof: float = 0.0

    @classmethod
    def of(cls, seen: Observation, mean: Floats) -> "Agreement":
        """That of one time."""
        has_counts = seen.shots > 0
        expected = np.maximum(seen.probabilities(mean) * seen.shots, 1e-30)[has_counts]
        settings = np.count_nonzero(seen.layout.totals(seen.counts))
        dof = len(expected) - settings + _SPARSE_EXCESS * np.count_nonzero(expected < _SPARSE)
        return cls(float(count_deviances(seen.counts[has_counts], expected).sum()), float(dof))

    def followed_by(self, later: "Agreement") -> "Agreement":
        """The sums over both, in which earlier times fade."""
        return Agreement(_KEPT * self.deviance + later.deviance, _KEPT * self.dof + later.dof)

    @property
    def is_poor(self) -> bool:
        """Whether the deviance is beyond belief."""
        from scipy.special import chdtrc

        return self.deviance > self.dof > 0 and bool(chdtrc(self.dof, self.deviance) < _SIGNIFICANCE)


def disagreement(earlier: Agreement, now: Agreement) -> tuple[Problem, ...]:
    """A problem if the counts of this time are beyond belief, alone or with those of the times just before."""
    return (Described(_DISAGREES),) if now.is_poor or earlier.followed_by(now).is_poor else ()
