"""Log weights, and systematic resampling."""

import numpy as np

from fasttomo._checks import Floats, Indices


def normalize(log_weights: Floats, threads: int) -> tuple[Floats, float, float]:
    """The weights scaled to sum to 1, the logarithm of their former sum, and their ESS."""
    top = log_weights.max()
    if top == -np.inf:
        return np.full_like(log_weights, np.nan), -np.inf, 0.0
    weights = log_weights - top
    np.exp(weights, out=weights)
    total = weights.sum()
    weights *= 1 / total
    return weights, float(top + np.log(total)), float(1 / (weights @ weights))


def reweight(
    log_weights: Floats, log_likelihood: Floats, exponent: float, out: Floats, threads: int
) -> tuple[float, float]:
    """Set out = log_weights + exponent·log L. Returns the logarithm of the new weights' sum, and their ESS."""
    np.add(log_weights, log_likelihood if exponent == 1 else exponent * log_likelihood, out=out)
    return normalize(out, threads)[1:]


def _running_sum(values: Floats) -> Floats:
    """`cumsum` by blocks, whose rounding error grows far more slowly."""
    sums = np.zeros((-(-len(values) // 1024), min(len(values), 1024)))
    sums.ravel()[: len(values)] = values
    np.cumsum(sums, axis=1, out=sums)
    sums[1:] += np.cumsum(sums[:-1, -1])[:, None]
    return sums.ravel()


def systematic(weights: Floats, offset: float, count: int, threads: int) -> Indices | None:
    """The ancestors of `count` evenly spaced points, or None if the weights have no finite, positive sum."""
    with np.errstate(all="ignore"):
        edges = _running_sum(weights)
        scale = count / edges[-1]
    if not 0 < scale < np.inf or weights.min() < 0:
        return None
    edges = edges[: np.searchsorted(edges, edges[-1])]  # the last particle with weight takes all that is left
    edges *= scale
    edges -= offset
    np.ceil(edges, out=edges)
    return np.cumsum(np.bincount(edges.astype(np.intp), minlength=count)[:count])


def copies(x: Floats, ancestors: Indices, threads: int) -> Floats:
    """The columns of `x` that `ancestors` names."""
    return x.take(ancestors, axis=1)
