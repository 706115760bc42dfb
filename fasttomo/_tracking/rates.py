"""What is believed about a rate of diffusion or of rotation, before the counts."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats, real_number

CELLS = 384  # of equal width in the rate's logarithm
_TAIL = 0.001  # of a distribution, which each end's cell takes in
_WIDEST = 1e8  # the ratio of the highest rate to the lowest
_NODE_SPACING = 1.1  # in the logarithm; the evidence is smooth enough to be interpolated across that
_FEWEST_NODES = 4
_MOST_NODES = 14


class Rates(NamedTuple):
    """What an ensemble moves by. These are fields of `Motion`."""

    diffusion: float
    rotation: float
    spread: float


def is_distribution(value: Any) -> bool:
    """Whether a user means this to be learned."""
    return hasattr(value, "rvs") and hasattr(value, "support")


def support_of(distribution: Any, name: str) -> Floats:
    """The ends of a SciPy distribution."""
    if not hasattr(distribution, "dist") or np.ndim(distribution.support()[0]):
        raise ValueError(
            f"{name} must be a frozen distribution of one number, such as scipy.stats.lognorm(1, scale=0.01)"
        )
    return np.array(distribution.support(), float)


def checked_rate(rate: Any, name: str) -> Any:
    """A user's rate: a number, or a distribution of positive ones."""
    if isinstance(rate, RatePrior):
        return rate
    if not is_distribution(rate):
        return real_number(rate, name, 0)
    if not (least := support_of(rate, name)[0]) >= 0:
        raise ValueError(f"{name} must be a distribution of positive rates, but it starts at {least}")
    return rate


@dataclass(frozen=True)
class RatePrior:
    """Masses on a logarithmic grid from `low` to `high`. A known rate has a single one."""

    low: float
    high: float
    masses: Floats
    may_be_none: bool = False  # whether the first mass stands for a rate of 0

    @classmethod
    def of(cls, rate: Any) -> "RatePrior":
        """From a `checked_rate`."""
        if not is_distribution(rate):
            return rate if isinstance(rate, RatePrior) else cls(rate, rate, np.ones(1))
        high = float(np.clip(rate.ppf(1 - _TAIL), 1e-140, 1e140))
        low = float(np.clip(rate.ppf(_TAIL), high / _WIDEST, high / 1.001))
        edges = np.geomspace(low, high, 2 * CELLS - 1)[1::2]
        return cls(low, high, np.maximum(np.diff(rate.cdf(edges), prepend=0, append=1), 0))

    @classmethod
    def vague(cls, low: float, high: float) -> "RatePrior":
        """Even odds that the rate is `low`, which stands for none. Otherwise it is uniform in its logarithm."""
        return cls(max(low, high / _WIDEST), high, np.r_[0.5, np.full(CELLS - 1, 0.5 / (CELLS - 1))], True)

    @property
    def is_learned(self) -> bool:
        """Whether there is more than one rate."""
        return len(self.masses) > 1

    @cached_property
    def cells(self) -> Floats:
        """The rate of each mass."""
        return np.geomspace(self.low, self.high, CELLS) if self.is_learned else np.array([self.low])

    @cached_property
    def nodes(self) -> Floats:
        """The few rates at which the evidence is computed."""
        if not self.is_learned:
            return self.cells
        count = 1 + math.ceil(math.log(self.high / self.low) / _NODE_SPACING)
        return np.geomspace(self.low, self.high, min(max(count, _FEWEST_NODES), _MOST_NODES))

    @cached_property
    def interpolation(self) -> Floats:
        """The matrix that takes values at the nodes to the cells, by a cubic through the four nearest."""
        if not self.is_learned:
            return np.ones((1, 1))
        places = np.linspace(0, len(self.nodes) - 1, CELLS)
        matrix = np.zeros((CELLS, len(self.nodes)))
        first = np.clip(places.astype(np.intp) - 1, 0, len(self.nodes) - 4)
        lagrange = np.vander(places - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
        np.put_along_axis(matrix, first[:, None] + np.arange(4), lagrange, axis=1)
        return matrix

    def quantiles(self, masses: Floats, count: int) -> Floats:
        """Evenly spaced ones, under these masses on the cells."""
        levels = (np.arange(count) + 0.5) / count
        below = np.cumsum(masses)
        return np.where(self.may_be_none & (levels < below[0]), 0, np.interp(levels, below, self.cells))

    def tree(self) -> Tree:
        """For a checkpoint."""
        return {"low": self.low, "high": self.high, "masses": self.masses, "may_be_none": self.may_be_none}

    @classmethod
    def from_tree(cls, tree: Tree) -> "RatePrior":
        """The inverse of `tree`."""
        low = real_number(tree["low"], "a rate", 0)
        high = real_number(tree["high"], "a rate", 0)
        return cls(low, high, codecs.floats(tree["masses"], 1 if low == high else CELLS), bool(tree["may_be_none"]))
