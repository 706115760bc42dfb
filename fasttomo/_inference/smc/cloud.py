"""The state of a sequential Monte Carlo run."""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Blocks, Floats, Indices
from fasttomo._inference.smc.lineage import Lineage
from fasttomo._model.blocks import COORDINATES
from fasttomo._posterior.sample import LogEvidence, Weighting
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import PriorMap


class Tuning(NamedTuple):
    """What the Hamiltonian move has learned, and whether its last run forgot where it began."""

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

    def some(self, most: int) -> slice:
        """At most this many particles, evenly spaced."""
        return slice(None, None, -(-self.size // most))

    def reweighted(self, log_weights: Floats, log_total: float, ess: float) -> "Cloud":
        """The same particles with new weights."""
        return Cloud(self.blocks, log_weights, log_total, ess, self.earlier_log_evidence, self.lineage, self.tuning)

    @property
    def families(self) -> Indices:
        """Particles with one number have a common ancestor."""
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
        """So many particles of equal weight, with no past."""
        chosen = kernels.systematic(kernels.normalize(self.log_weights)[0], rng.random(), count)
        blocks = {name: np.ascontiguousarray(block[:, chosen]) for name, block in self.blocks.items()}
        return Cloud.uniform(blocks)._replace(tuning=self.tuning)

    def tree(self) -> Tree:
        """For a checkpoint."""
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
