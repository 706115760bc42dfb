"""The state of a sequential Monte Carlo run."""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._posterior.sample import Weighting
from fasttomo.kernels._backend import Backend

_FEWEST_FAMILIES = 40


class Tuning(NamedTuple):
    """What the Hamiltonian move has learned, and whether its last run forgot where it began."""

    scale: float = 0.0  # 0 until the first move
    length: float = 6.0
    mixed: bool = True


class Lineage(NamedTuple):
    """Each particle's ancestor at two earlier times. None means that it is its own.

    Resampling thins the families out. When the recent ones get too few, they become the older ones
    and new families start, so the older ones reach back as far as is possible with 20 to 40 of them left.
    """

    older: Indices | None = None
    recent: Indices | None = None
    banked_variance: float = 0.0  # of the log evidence, from before the older families began

    def evidence_variance(self, weights: Floats) -> float:
        """The variance of the log evidence, from how unevenly the families have prospered (Chan and Lai, 2013)."""
        return max(self.banked_variance + _unevenness(self.older, weights), 0)

    def descend(self, ancestors: Indices, weights: Floats) -> "Lineage":
        """The lineage after resampling by these weights."""
        recent = ancestors if self.recent is None else self.recent[ancestors]
        unevenness = _unevenness(self.recent, weights)
        if unevenness > 1 / _FEWEST_FAMILIES:
            return Lineage(recent, None, self.evidence_variance(weights) - unevenness)
        return Lineage(ancestors if self.older is None else self.older[ancestors], recent, self.banked_variance)


def _unevenness(families: Indices | None, weights: Floats) -> float:
    shares = weights if families is None else np.bincount(families, weights)
    return float(np.einsum("i,i->", shares, shares)) - 1 / len(weights)


class Cloud(NamedTuple):
    """Weighted particles. Nothing writes to a cloud once it is in use, so a failed step leaves the old one whole."""

    x: Floats  # D² coordinates a column, then any further parameters
    z: Floats | None  # the prior's latents, if the sampler keeps them
    log_weights: Floats
    log_total: float  # of the weights
    ess: float
    banked_evidence: float = 0.0  # the log evidence at the last resampling
    lineage: Lineage = Lineage()
    tuning: Tuning = Tuning()

    @classmethod
    def uniform(cls, x: Floats, z: Floats | None) -> "Cloud":
        """Particles of equal weight."""
        count = x.shape[1]
        return cls(x, z, np.zeros(count), math.log(count), float(count))

    @property
    def size(self) -> int:
        """The number of particles."""
        return len(self.log_weights)

    @property
    def log_evidence(self) -> float:
        """The logarithm of the evidence for all that the cloud has absorbed."""
        return self.banked_evidence + self.log_total - math.log(self.size)

    def some(self, most: int) -> slice:
        """At most this many particles, evenly spaced."""
        return slice(None, None, -(-self.size // most))

    def reweighted(self, log_weights: Floats, log_total: float, ess: float) -> "Cloud":
        """The same particles with new weights."""
        return Cloud(self.x, self.z, log_weights, log_total, ess, self.banked_evidence, self.lineage, self.tuning)

    def weighting(self, kernels: Backend) -> Weighting:
        """The normalised weights, with the families."""
        families = np.arange(self.size) if self.lineage.older is None else self.lineage.older
        return Weighting(kernels.normalize(self.log_weights)[0], families)

    def resampled(self, kernels: Backend, rng: np.random.Generator) -> tuple["Cloud", Indices]:
        """Copies of equal weight, in new arrays that a move may then write to, and the particle that each copies."""
        weights = kernels.normalize(self.log_weights)[0]
        ancestors = kernels.systematic(weights, rng.random(), self.size)
        x, z = kernels.copies(self.x, ancestors), None if self.z is None else kernels.copies(self.z, ancestors)
        lineage = self.lineage.descend(ancestors, weights)
        cloud = Cloud.uniform(x, z)._replace(banked_evidence=self.log_evidence, lineage=lineage, tuning=self.tuning)
        return cloud, ancestors
