"""The arguments of the kernels for tracking."""

from typing import NamedTuple

from fasttomo._checks import Floats, Indices


class ProbabilityFactors(NamedTuple):
    """The likelihood for the ensemble filter.

    It is a product of factors (y/f)^count · exp(−shots·(y − f)), each in one probability y, where f is the
    observed frequency. `starts`, `columns` and `values` are a sparse matrix in CSR form, which takes coordinates to
    traces. The probability of factor k is the trace effects[k], over the trace totals[k] unless that is −1.
    """

    starts: Indices
    columns: Indices
    values: Floats
    effects: Indices
    totals: Indices
    counts: Floats
    shots: Floats
    frequencies: Floats


class Walk(NamedTuple):
    """A random walk that is observed with normal noise.

    In each of T steps a vector y of length n becomes kept·y + shift + N(0, noise) + Σₐ tangentₐ·N(0, varianceₐ).

    Then up to n residuals are observed, each slope·y + N(0, 1). Each one's deviance is multiplied by its weight.
    The first weight of 0 ends the observations of a step.
    """

    kept: Floats  # (T,): 1, or 0 where the walk restarts
    shifts: Floats  # (T, n)
    noises: Floats  # (T, n, n)
    tangents: Floats  # (T, axes, n)
    slopes: Floats  # (T, n, n)
    residuals: Floats  # (T, n)
    weights: Floats  # (T, n)
