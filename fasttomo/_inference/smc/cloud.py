"""The state of a sequential Monte Carlo run."""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Blocks, Floats, Indices
from fasttomo._model.blocks import COORDINATES
from fasttomo._posterior.sample import LogEvidence, Weighting
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import PriorMap

_FEWEST_FAMILIES = 40  # the scatter between 20 to 40 families gives an error bar to about 15%


class Lineage(NamedTuple):
    """Each particle's ancestor at two earlier times, which gives the Monte Carlo errors. None means itself.

    Particles with one ancestor are a family, and resampling leaves ever fewer families. When the recent ones get too
    few, they become the older ones and new families start. So the older ones reach back as far as is possible with 20
    to 40 of them left.
    """

    older: Indices | None = None
    recent: Indices | None = None
    earlier_variance: float = 0.0  # of the log evidence, from before the older families began

    def evidence_variance(self, weights: Floats) -> float:
        """The variance of the log evidence, from the variation in the families' weights (Chan and Lai, 2013)."""
        return max(self.earlier_variance + _weight_variance(self.older, weights), 0)

    def descend(self, ancestors: Indices, weights: Floats) -> "Lineage":
        """The lineage after resampling by these weights."""
        recent = ancestors if self.recent is None else self.recent[ancestors]
        variance = _weight_variance(self.recent, weights)
        if variance > 1 / _FEWEST_FAMILIES:
            return Lineage(recent, None, self.evidence_variance(weights) - variance)
        return Lineage(ancestors if self.older is None else self.older[ancestors], recent, self.earlier_variance)


def _weight_variance(families: Indices | None, weights: Floats) -> float:
    """The sum of the squared weights of the families, minus its value for independent particles of equal weight."""
    shares = weights if families is None else np.bincount(families, weights)
    return float(np.einsum("i,i->", shares, shares)) - 1 / len(weights)


class Tuning(NamedTuple):
    """What the Hamiltonian move has learned, and whether its last run became independent of its start."""

    scale: float = 0.0  # of the leapfrog steps, in units of each latent's width; 0 until the first move
    length: float = 6.0  # leapfrog steps in a move
    mixed: bool = True


class Cloud(NamedTuple):
    """Weighted particles. Nothing writes to a cloud once it is in use, so a failed step leaves the old one whole."""

    blocks: Blocks
    log_weights: Floats
    log_total: float  # of the weights
    ess: float
    earlier_log_evidence: float = 0.0  # the log evidence at the last resampling
    lineage: Lineage = Lineage()
    tuning: Tuning = Tuning()

    @classmethod
    def uniform(cls, blocks: Blocks) -> "Cloud":
        """Particles of equal weight."""
        count = blocks[COORDINATES].shape[1]
        return cls(blocks, np.zeros(count), math.log(count), float(count))

    @property
    def x(self) -> Floats:
        """The coordinates, (D², N)."""
        return self.blocks[COORDINATES]

    @property
    def size(self) -> int:
        """The number of particles."""
        return len(self.log_weights)

    @property
    def log_evidence(self) -> float:
        """The logarithm of the evidence for all that the cloud has absorbed."""
        return self.earlier_log_evidence + self.log_total - math.log(self.size)

    def subsample(self, most: int) -> slice:
        """A slice of at most this many particles, evenly spaced."""
        return slice(None, None, math.ceil(self.size / most))

    def with_blocks(self, blocks: Blocks) -> "Cloud":
        """Other particles with the same weights. This is quicker than `_replace`."""
        return Cloud(blocks, *self[1:])

    def reweighted(self, log_weights: Floats, log_total: float, ess: float) -> "Cloud":
        """The same particles with new weights."""
        return Cloud(self.blocks, log_weights, log_total, ess, self.earlier_log_evidence, self.lineage, self.tuning)

    @property
    def families(self) -> Indices:
        """A number for each particle. Those with the same number have a common ancestor."""
        return np.arange(self.size) if self.lineage.older is None else self.lineage.older

    def weighting(self, kernels: Backend) -> Weighting:
        """The normalised weights, with the families."""
        return Weighting(kernels.normalize(self.log_weights)[0], self.families)

    def evidence(self, weights: Floats) -> LogEvidence:
        """The log evidence with its error, given the normalised weights."""
        return LogEvidence(self.log_evidence, math.sqrt(self.lineage.evidence_variance(weights)))

    def resampled(self, kernels: Backend, rng: np.random.Generator) -> tuple["Cloud", Indices]:
        """Copies of equal weight, in new arrays that a move may then write to, and the particle that each copies."""
        weights = kernels.normalize(self.log_weights)[0]
        ancestors = kernels.systematic(weights, rng.random(), self.size)
        blocks = {name: kernels.copies(block, ancestors) for name, block in self.blocks.items()}
        lineage = self.lineage.descend(ancestors, weights)
        cloud = Cloud.uniform(blocks)._replace(
            earlier_log_evidence=self.log_evidence, lineage=lineage, tuning=self.tuning
        )
        return cloud, ancestors

    def thinned(self, count: int, kernels: Backend, rng: np.random.Generator) -> "Cloud":
        """`count` particles of equal weight, without the lineage or the evidence."""
        chosen = kernels.systematic(kernels.normalize(self.log_weights)[0], rng.random(), count)
        blocks = {name: np.ascontiguousarray(block[:, chosen]) for name, block in self.blocks.items()}
        return Cloud.uniform(blocks)._replace(tuning=self.tuning)

    def tree(self) -> Tree:
        """What a checkpoint holds of the cloud."""
        return {
            **codecs.blocks_tree(self.blocks),
            "log_weights": self.log_weights,
            "log_total": self.log_total,
            "ess": self.ess,
            "earlier_log_evidence": self.earlier_log_evidence,
            "older_families": self.lineage.older,
            "recent_families": self.lineage.recent,
            "earlier_variance": self.lineage.earlier_variance,
            "step_scale": self.tuning.scale,
            "trajectory_length": self.tuning.length,
            "mixed": self.tuning.mixed,
        }

    @classmethod
    def from_tree(cls, tree: Tree, prior_map: PriorMap) -> "Cloud":
        """The inverse of `tree`."""
        blocks = codecs.blocks_from(tree, prior_map)
        count = blocks[COORDINATES].shape[1]
        older, recent = (codecs.families(tree[f"{age}_families"], count) for age in ("older", "recent"))
        return cls(
            blocks,
            codecs.floats(tree["log_weights"], count),
            float(tree["log_total"]),
            float(tree["ess"]),
            float(tree["earlier_log_evidence"]),
            Lineage(older, recent, float(tree["earlier_variance"])),
            Tuning(float(tree["step_scale"]), max(float(tree["trajectory_length"]), 1), bool(tree["mixed"])),
        )
