"""A quantity's posterior distribution."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np

from fasttomo._checks import Floats, credible_level, read_only, real_array
from fasttomo._posterior.formatting import formatted, html_table
from fasttomo._posterior.sample import Weighting
from fasttomo._types import Value

# NumPy's functions that are applied to each particle. Any other sees an array of objects, each a number's estimate.
_OF_ANY = {np.clip, np.real, np.dot, np.linalg.norm}
_OF_ARRAYS = {
    *(np.sum, np.prod, np.mean, np.average, np.median, np.min, np.max, np.amin, np.amax),
    *(np.cumsum, np.diff, np.sort, np.trace),
}
# These are refused, since they could mean a statistic of the entries or one of the posterior.
_STATISTICS = {
    *(np.std, np.var, np.percentile, np.quantile, np.ptp, np.histogram, np.cov, np.corrcoef),
    *(np.nanmean, np.nanmedian, np.nanstd, np.nanvar, np.nanpercentile, np.nanquantile),
}


def _operator(ufunc: np.ufunc, *, is_reflected: bool = False) -> Callable[["Estimate", Any], "Estimate"]:
    def method(self: "Estimate", other: Any) -> "Estimate":
        return _combined(ufunc, (other, self) if is_reflected else (self, other))

    return method


class Estimate:
    """The posterior distribution of a number, or of an array of numbers.

    `mean`, `std` and `mc_error` are floats for a number, and otherwise have the array's shape.

    Arithmetic acts on each particle, and so do NumPy's elementwise functions and reductions such as `np.sum`, `np.dot`
    and `np.linalg.norm`. So `1 - fidelity` and `np.sum(eigenvalues[1:])` are estimates too. Two estimates combine, with
    their correlation, if they come from one posterior or its marginals. For a statistic of the posterior itself, such
    as its median, use `samples` and `weights`.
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
        if self._samples.ndim == 1 and isinstance(index, Integral):
            raise TypeError("the estimate of a single number has no entries")
        return Estimate(self._samples[(slice(None), *np.index_exp[index])], self._weighting)

    def __len__(self) -> int:
        if self._samples.ndim == 1:
            raise TypeError("the estimate of a single number has no length")
        return int(self._samples.shape[1])

    def __bool__(self) -> bool:
        return True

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

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        operands = arguments, tuple(options.values())
        estimates = list(_estimates_in(operands))
        is_of_array = any(each.samples.ndim > 1 for each in estimates)
        if function in _OF_ANY or (function in _OF_ARRAYS and is_of_array):
            return _particle_by_particle(function, arguments, options, estimates)
        if function in _OF_ARRAYS or function in _STATISTICS:
            raise TypeError(
                f"np.{function.__name__} does not apply to this estimate. For a statistic of the posterior, use its "
                "mean, std and interval, or its samples and weights"
            )
        return _called(function, arguments, options, _as_objects)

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


def _shared_weighting(estimates: list[Estimate]) -> Weighting:
    """The weights of estimates whose particles pair up. Others are refused."""
    if any(isinstance(each, Probability) for each in estimates):
        raise ValueError("a probability is one number, and has no value in each particle; calculate with its .mean")
    weighting = estimates[0]._weighting
    if any(each._weighting is not weighting for each in estimates):
        raise ValueError(
            "these estimates come from different posteriors, whose particles do not pair up. If their data are "
            "independent, combine their .mean and add their .std in quadrature"
        )
    return weighting


def _finite(samples: Floats, name: str, weighting: Weighting) -> Estimate:
    if not np.isfinite(samples).all():
        raise ValueError(f"{name} is not finite in every particle, so the result has no mean or error bar")
    return Estimate(samples, weighting)


def _combined(ufunc: np.ufunc, operands: tuple[Any, ...]) -> Estimate:
    """An elementwise function of estimates and constants, for all particles at once."""
    weighting = _shared_weighting([each for each in operands if isinstance(each, Estimate)])
    # With the particles on the last axis, the other axes broadcast as those of the means would.
    arrays = [
        np.moveaxis(each.samples, 0, -1) if isinstance(each, Estimate) else real_array(each, "a constant")[..., None]
        for each in operands
    ]
    with np.errstate(all="ignore"):
        samples = np.moveaxis(ufunc(*arrays), -1, 0)
    return _finite(samples, ufunc.__name__, weighting)


def _particle_by_particle(
    function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any], estimates: list[Estimate]
) -> Estimate:
    """Any function of estimates and constants, called once for each particle."""
    weighting = _shared_weighting(estimates)
    if options.get("out") is not None:
        raise TypeError("the result is an estimate, which cannot be written to out")
    values = [_called(function, arguments, options, partial(_sample, at)) for at in range(len(weighting.weights))]
    return _finite(real_array(values, f"the result of {function.__name__}", finite=False), function.__name__, weighting)


def _sample(particle: int, estimate: Estimate) -> Any:
    return estimate.samples[particle]


def _as_objects(estimate: Estimate) -> Any:
    return np.asarray(estimate, dtype=object)


def _called(
    function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any], stand_in: Callable[..., Any]
) -> Any:
    """Call a function with a stand-in for each estimate among its arguments."""

    def replaced(value: Any) -> Any:
        if isinstance(value, Estimate):
            return stand_in(value)
        return type(value)(map(replaced, value)) if type(value) in (list, tuple) else value

    return function(*replaced(arguments), **{name: replaced(value) for name, value in options.items()})


def _estimates_in(value: Any) -> Iterator[Estimate]:
    if isinstance(value, Estimate):
        yield value
    elif type(value) in (list, tuple):
        for entry in value:
            yield from _estimates_in(entry)
