"""Who descends from whom, which gives the Monte Carlo errors."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats, Indices

_FEWEST_FAMILIES = 40  # the scatter between 20 to 40 families gives an error bar to about 15%


class Lineage(NamedTuple):
    """Each particle's ancestor at two earlier times. None means that it is its own.

    Resampling thins the families out. When the recent ones get too few, they become the older ones
    and new families start, so the older ones reach back as far as is possible with 20 to 40 of them left.
    """

    older: Indices | None = None
    recent: Indices | None = None
    earlier_variance: float = 0.0  # of the log evidence, from before the older families began

    def evidence_variance(self, weights: Floats) -> float:
        """The variance of the log evidence, from how unevenly the families have prospered (Chan and Lai, 2013)."""
        return max(self.earlier_variance + _unevenness(self.older, weights), 0)

    def descend(self, ancestors: Indices, weights: Floats) -> "Lineage":
        """The lineage after resampling by these weights."""
        recent = ancestors if self.recent is None else self.recent[ancestors]
        unevenness = _unevenness(self.recent, weights)
        if unevenness > 1 / _FEWEST_FAMILIES:
            return Lineage(recent, None, self.evidence_variance(weights) - unevenness)
        return Lineage(ancestors if self.older is None else self.older[ancestors], recent, self.earlier_variance)


def _unevenness(families: Indices | None, weights: Floats) -> float:
    shares = weights if families is None else np.bincount(families, weights)
    return float(np.einsum("i,i->", shares, shares)) - 1 / len(weights)
