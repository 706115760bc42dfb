"""The prior of a rate of diffusion or of rotation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats, real_number

CELLS = 384  # of equal width in the rate's logarithm
_TAIL = 0.001  # the probability beyond each end of the grid. It is added to the cell at that end
_WIDEST = 1e8  # the greatest ratio of the highest rate to the lowest
_NODE_SPACING = 1.1  # in the logarithm; the evidence is smooth enough to be interpolated across that
_FEWEST_NODES = 4
_MOST_NODES = 14


class Rates(NamedTuple):
    """The rates at which an ensemble moves. These are fields of `Motion`."""

    diffusion: float
    rotation: float
    spread: float


def is_distribution(value: Any) -> bool:
    """Whether this is a SciPy distribution, which means that the quantity is to be learned."""
    return hasattr(value, "rvs") and hasattr(value, "support")


def support_of(distribution: Any, name: str) -> Floats:
    """The least and the greatest value of a SciPy distribution."""
    if not hasattr(distribution, "dist") or np.ndim(distribution.support()[0]):
        raise ValueError(
            f"{name} must be a frozen distribution of one number, that is, one with its parameters given, "
            "such as scipy.stats.lognorm(1, scale=0.01)"
        )
    return np.array(distribution.support(), float)


def checked_rate(rate: Any, name: str) -> Any:
    """A user's rate, once it is checked: a number, or a distribution of positive numbers."""
    if isinstance(rate, RatePrior):
        return rate
    if not is_distribution(rate):
        return real_number(rate, name, 0)
    least = support_of(rate, name)[0]
    if not least >= 0:
        raise ValueError(f"{name} must be a distribution of positive rates, but it starts at {least}")
    return rate


@dataclass(frozen=True)
class RatePrior:
    """Probability masses on a logarithmic grid from `low` to `high`. A known rate has a single mass."""

    low: float
    high: float
    masses: Floats
    may_be_zero: bool = False  # whether the first mass stands for a rate of 0

    @classmethod
    def of(cls, rate: Any) -> "RatePrior":
        """The prior for a `checked_rate`."""
        if isinstance(rate, RatePrior):
            return rate
        if not is_distribution(rate):
            return cls(rate, rate, np.ones(1))
        high = float(np.clip(rate.ppf(1 - _TAIL), 1e-140, 1e140))
        low = float(np.clip(rate.ppf(_TAIL), high / _WIDEST, high / 1.001))
        edges = np.geomspace(low, high, 2 * CELLS - 1)[1::2]
        masses = np.diff(rate.cdf(edges), prepend=0, append=1)
        return cls(low, high, np.maximum(masses, 0))

    @classmethod
    def vague(cls, low: float, high: float) -> "RatePrior":
        """Even odds that the rate is `low`, which stands for 0. Otherwise it is uniform in its logarithm."""
        masses = np.r_[0.5, np.full(CELLS - 1, 0.5 / (CELLS - 1))]
        return cls(max(low, high / _WIDEST), high, masses, may_be_zero=True)

    @property
    def is_learned(self) -> bool:
        """Whether the rate is unknown."""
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
        positions = np.linspace(0, len(self.nodes) - 1, CELLS)
        matrix = np.zeros((CELLS, len(self.nodes)))
        first = np.clip(positions.astype(np.intp) - 1, 0, len(self.nodes) - 4)
        lagrange = np.vander(positions - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
        np.put_along_axis(matrix, first[:, None] + np.arange(4), lagrange, axis=1)
        return matrix

    def quantiles(self, masses: Floats, count: int) -> Floats:
        """Evenly spaced quantiles of the distribution that has these masses on the cells."""
        levels = (np.arange(count) + 0.5) / count
        cumulative = np.cumsum(masses)
        return np.where(self.may_be_zero & (levels < cumulative[0]), 0, np.interp(levels, cumulative, self.cells))

    def tree(self) -> Tree:
        """What a checkpoint holds of the prior."""
        return {"low": self.low, "high": self.high, "masses": self.masses, "may_be_none": self.may_be_zero}

    @classmethod
    def from_tree(cls, tree: Tree) -> "RatePrior":
        """The inverse of `tree`."""
        low = real_number(tree["low"], "a rate", 0)
        high = real_number(tree["high"], "a rate", 0)
        masses = codecs.floats(tree["masses"], 1 if low == high else CELLS)
        return cls(low, high, masses, bool(tree["may_be_none"]))
