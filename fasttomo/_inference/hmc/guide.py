"""A guide is a quadratic surrogate of the log-likelihood, which trajectories follow where the real one is expensive."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats
from fasttomo._operators.linear import LinearMap
from fasttomo.kernels._likelihood import Likelihood

_LEAST_SAVING = 6  # a guide is worth building only if it makes a gradient this many times cheaper
_MOST_ERROR = 0.7  # the standard deviation of its error in log L. With more, too many moves are rejected
_OUTCOMES_AT_ONCE = 8192  # each holds several numbers for every particle


class Guide(NamedTuple):
    """A `Target`'s guide, with the highest acceptance rate that its error allows, however short the steps."""

    slopes: LinearMap
    acceptance: float


def guide_for(likelihood: Likelihood, x: Floats, exponent: float) -> Guide | None:
    """A guide near the particles `x`, or None if there is no good one.

    Each outcome's slope c/p is replaced by its regression line on p, over those particles.
    """
    born = likelihood.born
    size = len(x)
    is_one_matrix = len(born.steps) == len(born.steps[0]) == 1 and born.n_inputs == size
    if likelihood.steps or not is_one_matrix or 2 * born.cost < _LEAST_SAVING * size**2:
        return None
    counted = np.flatnonzero(likelihood.counts)
    matrix = born.steps[0][0]
    effects = (matrix.toarray() if sparse.issparse(matrix) else matrix)[counted]
    counts = likelihood.counts[counted]
    centres, slopes, curvatures = np.empty((3, len(counted)))
    errors = np.zeros(x.shape[1])
    for start in range(0, len(counted), _OUTCOMES_AT_ONCE):
        part = slice(start, start + _OUTCOMES_AT_ONCE)
        centres[part], slopes[part], curvatures[part], own_errors = _regression(effects[part], counts[part], x)
        errors += own_errors
    error = exponent * errors.std()
    if not error < _MOST_ERROR:
        return None
    guide = effects.T @ (curvatures[:, None] * effects)
    guide[:, 0] += (slopes - curvatures * centres) @ effects / x[0, 0]  # the first coordinate is a constant
    return Guide(LinearMap([guide]), math.erfc(error / 2))


def _regression(effects: Floats, counts: Floats, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The centre, slope and curvature of each outcome's term of log L, and the error of their sum at each particle."""
    p = np.maximum(effects @ x, 1e-100)
    centres = p.mean(axis=1)
    offsets = p - centres[:, None]
    inverses = 1 / p
    slopes = counts * inverses.mean(axis=1)
    covariances = np.einsum("kn,kn->k", offsets, inverses)
    variances = np.einsum("kn,kn->k", offsets, offsets)
    curvatures = counts * covariances / (variances + 1e-24 * centres**2)
    errors = counts @ np.log(p) - slopes @ offsets - curvatures @ offsets**2 / 2
    return centres, slopes, curvatures, errors
