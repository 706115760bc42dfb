"""A random walk that is observed with normal noise, in the form that the kernels evaluate."""

from typing import NamedTuple

from fasttomo._checks import Floats


class Walk(NamedTuple):
    """In each of T steps a vector y of length n becomes kept·y + shift + N(0, noise) + Σₐ tangentₐ·N(0, varianceₐ).

    Then up to n residuals are observed, each slope·y + N(0, 1). Each counts by its weight, and the first weight of 0
    ends those of a step.
    """

    kept: Floats  # (T,): 1, or 0 where the walk starts afresh
    shifts: Floats  # (T, n)
    noises: Floats  # (T, n, n)
    tangents: Floats  # (T, axes, n)
    slopes: Floats  # (T, n, n)
    residuals: Floats  # (T, n)
    weights: Floats  # (T, n)
