"""A quantity's posterior distribution."""

from functools import cached_property
from typing import Any

import numpy as np

from fasttomo._checks import Floats, credible_level, read_only
from fasttomo._posterior.formatting import html_table, with_error
from fasttomo._posterior.sample import Weighting
from fasttomo._types import Value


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
    def mean(self) -> Value:
        """The posterior mean."""
        return self._shaped(np.einsum("n,ni->i", self.weights, self._columns))

    @cached_property
    def std(self) -> Value:
        """The posterior standard deviation: the error bar."""
        return self._shaped(np.sqrt(np.einsum("n,ni->i", self.weights, (self._columns - np.ravel(self.mean)) ** 2)))

    @cached_property
    def mc_error(self) -> Value:
        """The standard error of `mean` that comes from having finitely many particles."""
        return self._shaped(np.sqrt([self._weighting.mc_variance(column) for column in self._columns.T]))

    def interval(self, level: float = 0.95) -> tuple[Value, Value]:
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

    def __format__(self, spec: str) -> str:
        """With a format such as ".3f", the mean and the error bar of a number are both written that way."""
        return f"{self.mean:{spec}} ± {self.std:{spec}}" if spec else repr(self)

    def _texts(self) -> Any:
        return np.vectorize(with_error, otypes=[object])(self.mean, self.std)

    def __repr__(self) -> str:
        if self._samples.ndim == 1:
            return with_error(self.mean, self.std)
        return np.array2string(self._texts(), separator=", ", formatter={"all": str})

    def _repr_html_(self) -> str | None:
        if self._samples.ndim > 3 or self._columns.shape[1] > 1024:
            return None  # a notebook then shows the abridged text
        return html_table([[repr(self)]] if self._samples.ndim == 1 else np.atleast_2d(self._texts()))


class Expectation(Estimate):
    """The posterior distribution of Tr(Xρ), for an observable X.

    Attributes:
        total_variance: Tr(X²ρ̂) − Tr(Xρ̂)², the variance of one more measurement of X. The paper's Eq. (10) adds
            `state_variance` to it, and so counts that part twice.
        state_variance: The part of it that comes from not knowing the state, which is `std` squared.
    """

    def __init__(self, _samples: Floats, _weighting: Weighting, _mean_square: float) -> None:
        super().__init__(_samples, _weighting)
        self.state_variance: float = self.std**2
        self.total_variance: float = max(_mean_square - self.mean**2, self.state_variance)


class Probability(Estimate):
    """The posterior probability of a statement, as `mean`. Its only error is `mc_error`, and it prints with that."""

    def __format__(self, spec: str) -> str:
        return format(self.mean, spec) if spec else repr(self)

    def __repr__(self) -> str:
        # That no particle disagrees does not make a statement certain.
        return with_error(self.mean, max(self.mc_error, float(self.weights @ self.weights)))
