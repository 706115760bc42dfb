"""A quadratic stand-in for the log-likelihood, for trajectories to follow where the real one is dear."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats
from fasttomo._operators.linear import LinearMap
from fasttomo.kernels._likelihood import Likelihood

_LEAST_SAVING = 6  # times the work of a gradient, for a guide to repay its making
_MOST_ERROR = 0.7  # its deviation from log L over the cloud. With more, too many moves are refused
_OUTCOMES_AT_ONCE = 8192  # each holds several numbers for every particle


class Guide(NamedTuple):
    """A `Target`'s guide, with the share of moves that its error lets pass, however short the steps."""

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
    seen = np.flatnonzero(likelihood.counts)
    matrix = born.steps[0][0]
    effects = (matrix.toarray() if sparse.issparse(matrix) else matrix)[seen]
    counts = likelihood.counts[seen]
    centres, slopes, curvatures = np.empty((3, len(seen)))
    errors = np.zeros(x.shape[1])
    for start in range(0, len(seen), _OUTCOMES_AT_ONCE):
        part = slice(start, start + _OUTCOMES_AT_ONCE)
        centres[part], slopes[part], curvatures[part], own_errors = _regression(effects[part], counts[part], x)
        errors += own_errors
    if not (error := exponent * errors.std()) < _MOST_ERROR:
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
    curvatures = (
        counts
        * np.einsum("kn,kn->k", offsets, inverses)
        / (np.einsum("kn,kn->k", offsets, offsets) + 1e-24 * centres**2)
    )
    errors = counts @ np.log(p) - slopes @ offsets - curvatures @ offsets**2 / 2
    return centres, slopes, curvatures, errors
