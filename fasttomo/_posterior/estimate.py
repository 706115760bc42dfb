"""A quantity's posterior distribution."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fasttomo._checks import Floats, credible_level, read_only, real_array
from fasttomo._posterior.formatting import formatted, html_table
from fasttomo._posterior.sample import Weighting
from fasttomo._types import Value


def _operator(ufunc: np.ufunc, *, is_reflected: bool = False) -> Callable[["Estimate", Any], "Estimate"]:
    def method(self: "Estimate", other: Any) -> "Estimate":
        return _combined(ufunc, (other, self) if is_reflected else (self, other))

    return method


class Estimate:
    """The posterior distribution of a number, or of an array of numbers.

    `mean`, `std` and `mc_error` are floats for a number, and otherwise have the array's shape.

    Arithmetic, and NumPy's elementwise functions, act on each particle, so `1 - fidelity` and `np.sqrt(fidelity)` are
    estimates too. Two estimates combine, with their correlation, if they come from one posterior or its marginals.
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
        tail = (1 - credible_level(level)) / 2
        alive = self.weights > 0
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

    __add__ = _operator(np.add)
    __radd__ = _operator(np.add, is_reflected=True)
    __sub__ = _operator(np.subtract)
    __rsub__ = _operator(np.subtract, is_reflected=True)
    __mul__ = _operator(np.multiply)
    __rmul__ = _operator(np.multiply, is_reflected=True)
    __truediv__ = _operator(np.divide)
    __rtruediv__ = _operator(np.divide, is_reflected=True)
    __pow__ = _operator(np.power)
    __rpow__ = _operator(np.power, is_reflected=True)

    def __neg__(self) -> "Estimate":
        return _combined(np.negative, (self,))

    def __abs__(self) -> "Estimate":
        return _combined(np.absolute, (self,))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        is_elementwise = method == "__call__" and not options and ufunc.signature is None
        is_real = "d" * ufunc.nin + "->d" in ufunc.types
        return _combined(ufunc, operands) if is_elementwise and is_real else NotImplemented

    def __format__(self, spec: str) -> str:
        """A width, a sign, "%" and "e" keep the rounding to the error bar. A precision, as in ".3f", replaces it."""
        if self._samples.ndim == 1:
            return formatted(self.mean, self.std, spec)
        return np.array2string(self._texts(spec), separator=", ", formatter={"all": str})

    def _texts(self, spec: str = "") -> Any:
        return np.vectorize(formatted, otypes=[object])(self.mean, self.std, spec)

    def __repr__(self) -> str:
        return format(self)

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
        if "." in spec:
            return format(self.mean, spec)
        # That no particle disagrees does not make a statement certain.
        return formatted(self.mean, max(self.mc_error, float(self.weights @ self.weights)), spec)


def _combined(ufunc: np.ufunc, operands: tuple[Any, ...]) -> Estimate:
    """A function of estimates and constants, particle by particle."""
    estimates = [each for each in operands if isinstance(each, Estimate)]
    if any(isinstance(each, Probability) for each in estimates):
        raise ValueError("a probability is one number, and has no value in each particle; calculate with its .mean")
    weighting = estimates[0]._weighting
    if any(each._weighting is not weighting for each in estimates):
        raise ValueError(
            "these estimates come from different posteriors, whose particles do not pair up. If their data are "
            "independent, combine their .mean and add their .std in quadrature"
        )
    # With the particles on the last axis, the other axes broadcast as those of the means would.
    arrays = [
        np.moveaxis(each.samples, 0, -1) if isinstance(each, Estimate) else real_array(each, "a constant")[..., None]
        for each in operands
    ]
    with np.errstate(all="ignore"):
        samples = np.moveaxis(ufunc(*arrays), -1, 0)
    if not np.isfinite(samples).all():
        raise ValueError(f"{ufunc.__name__} is not finite in every particle, so the result has no mean or error bar")
    return Estimate(samples, weighting)
