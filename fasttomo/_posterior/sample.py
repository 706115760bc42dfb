"""Weighted particles, and the Monte Carlo error of their means."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Blocks, Floats, Indices
from fasttomo._model.blocks import COORDINATES
from fasttomo._posterior.problems import Described, Problem
from fasttomo._posterior.provenance import Sampling
from fasttomo.priors._prior import PriorMap


@dataclass(frozen=True)
class Weighting:
    """The weights of N particles, and the family that each descends from.

    Copies made by resampling, and draws from one chain, are correlated, so the weights alone understate the error.
    Families are nearly independent: the scatter between them gives an honest error.
    """

    weights: Floats  # they sum to 1
    families: Indices

    @cached_property
    def effective_families(self) -> float:
        """How many families of equal weight would be as good."""
        shares = np.bincount(self.families, self.weights)
        return float(1 / (shares @ shares))

    @property
    def ess(self) -> float:
        """The effective sample size of the weights alone."""
        return float(1 / (self.weights @ self.weights))

    def mc_variance(self, values: Floats) -> float:
        """The Monte Carlo variance of the weighted mean of values (N,). It is infinite for a single family."""
        if self.effective_families < 1 + 1e-9:
            return np.inf
        sums = np.bincount(self.families, self.weights * (values - self.weights @ values))
        return float(sums @ sums / (1 - 1 / self.effective_families))

    def effective_size(self, values: Floats) -> float:
        """How many independent draws would give the mean of values (N,) as well. Infinite if they do not vary."""
        mean = self.weights @ values
        variance = self.weights @ (values - mean) ** 2
        if variance <= (1e-13 * mean) ** 2:
            return np.inf
        return float(variance / max(self.mc_variance(values), 1e-300))

    def effective_sizes(self, x: Floats) -> tuple[float, float, float]:
        """The effective sizes of the purity, of the overlap with the mean, and of the widest coordinate."""
        centre = x @ self.weights
        widest = np.argmax(np.einsum("in,in,n->i", x, x, self.weights) - centre**2)
        purity = self.effective_size(np.einsum("in,in->n", x, x))
        overlap = self.effective_size(centre @ x)
        along = self.effective_size(x[widest])
        return purity, overlap, along if along < np.inf else 1.0  # if nothing varies, every particle is the same


class LogEvidence(NamedTuple):
    """The logarithm of an evidence, and that logarithm's Monte Carlo error."""

    value: float
    error: float


@dataclass(frozen=True)
class Sample:
    """What a sampler hands to a posterior."""

    blocks: Blocks  # all but the prior's latents, which would triple its size and say no more
    weighting: Weighting
    evidence: LogEvidence | None  # None if it would take a run of its own
    method: str  # "exact", "liu-west", "tracker", or "importance" for particles that were only reweighted
    problems: tuple[Problem, ...]  # none if the sampler can be trusted
    sampling: Sampling | None = None  # of a fit. A saved file keeps it in the result's provenance

    @property
    def x(self) -> Floats:
        """The coordinates, (D², N)."""
        return self.blocks[COORDINATES]

    @property
    def known_evidence(self) -> LogEvidence:
        """The evidence, from a sampler that always gives one."""
        assert self.evidence is not None
        return self.evidence

    @property
    def warnings(self) -> list[str]:
        """The problems in words."""
        return [problem.message for problem in self.problems]

    def tree(self) -> Tree:
        """For a saved file, in which NaN stands for an unknown evidence."""
        value, error = self.evidence or (math.nan, math.nan)
        return {
            **codecs.blocks_tree(self.blocks),
            "weights": self.weighting.weights,
            "families": self.weighting.families,
            "log_evidence": value,
            "log_evidence_error": error,
            "method": self.method,
            "trouble": self.warnings,
        }

    @classmethod
    def from_tree(cls, tree: Tree, prior_map: PriorMap) -> "Sample":
        """The inverse of `tree`."""
        blocks = codecs.blocks_from(tree, prior_map)
        count = blocks[COORDINATES].shape[1]
        weighting = Weighting(codecs.floats(tree["weights"], count), codecs.families(tree["families"], count))
        value = float(tree["log_evidence"])
        error = float(tree["log_evidence_error"])
        evidence = None if math.isnan(value) else LogEvidence(value, error)
        return cls(blocks, weighting, evidence, tree["method"], tuple(map(Described, tree["trouble"])))
