"""A quantity's posterior distribution."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fasttomo._checks import Floats, credible_level, read_only
from fasttomo._posterior.sample import Weighting


def decimals_for(error: float) -> int:
    """The decimal places that show two digits of an error bar."""
    return min(max(1 - math.floor(math.log10(error)), 0), 12) if 1e-13 < error < math.inf else 6


def with_error(value: float, error: float) -> str:
    """A value rounded to its error bar.

    >>> with_error(0.960358, 0.002861)
    '0.9604 ± 0.0029'
    """
    places = decimals_for(error)
    return f"{round(value, places) + 0.0:.{places}f} ± {error:.{places}f}"


class Estimate:
    """The posterior distribution of a number, or of an array of numbers.

    `mean`, `std` and `mc_error` are floats for a number, and otherwise have the array's shape.
    """

    def __init__(self, _samples: Floats, _weighting: Weighting) -> None:
        self._samples = read_only(_samples)
        self._weighting = _weighting
        self._columns = _samples.reshape(len(_samples), -1)

    def _shaped(self, values: Any) -> Any:
        return float(values[0]) if self._samples.ndim == 1 else np.reshape(values, self._samples.shape[1:])

    @property
    def samples(self) -> Floats:
        """The value in each particle, (N, ...)."""
        return self._samples

    @property
    def weights(self) -> Floats:
        """The particles' weights, (N,)."""
        return self._weighting.weights

    @cached_property
    def mean(self) -> Any:
        """The posterior mean."""
        return self._shaped(np.einsum("n,ni->i", self.weights, self._columns))

    @cached_property
    def std(self) -> Any:
        """The posterior standard deviation: the error bar."""
        return self._shaped(np.sqrt(np.einsum("n,ni->i", self.weights, (self._columns - np.ravel(self.mean)) ** 2)))

    @cached_property
    def mc_error(self) -> Any:
        """The standard error of `mean` that comes from having finitely many particles."""
        return self._shaped(np.sqrt([self._weighting.mc_variance(column) for column in self._columns.T]))

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The equal-tailed credible interval, (low, high)."""
        tail, alive = (1 - credible_level(level)) / 2, self.weights > 0
        ends = []
        for column in self._columns[alive].T:
            order = np.argsort(column)
            weights = self.weights[alive][order]
            ends.append(np.interp([tail, 1 - tail], np.cumsum(weights) - weights / 2, column[order]))
        low, high = np.transpose(ends)
        return self._shaped(low), self._shaped(high)

    def __getitem__(self, index: Any) -> "Estimate":
        """The estimate of part of an array."""
        return Estimate(self._samples[(slice(None), *np.index_exp[index])], self._weighting)

    def __float__(self) -> float:
        return float(self.mean)

    def __repr__(self) -> str:
        if self._samples.ndim == 1:
            return with_error(self.mean, self.std)
        texts = np.vectorize(with_error, otypes=[object])(self.mean, self.std)
        return np.array2string(texts, separator=", ", formatter={"all": str})
