"""The log-likelihood and its gradient."""

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._operators.linear import LinearMap
from fasttomo.kernels._likelihood import Likelihood
from fasttomo.kernels._numpy.batches import batches
from fasttomo.kernels._numpy.weights import reweight

_TINY = 1e-50


def traces(design: LinearMap, reads: Indices, x: Floats) -> Floats:
    """The design's outputs, (K, N)."""
    return design(x if len(reads) == len(x) else x[reads])


def value(likelihood: Likelihood, p: Floats, latent: Floats) -> Floats:
    """log L, from the traces and the signal's latent."""
    counts, background, total = likelihood.counts, likelihood.background, np.zeros(1)
    with np.errstate(all="ignore"):
        if background is not None:
            signal = background.signal * np.exp(background.spread * latent)
            total = counts[-1] * (signal - 1)
            counts, p = counts[:-1], p[:-1] * (signal / p[-1]) + background.levels[:, None]
        if not counts.all():
            counts, p = counts[counts != 0], p[counts != 0]
        total = total + counts @ np.log(p)
    total[~(total < np.inf)] = -np.inf
    return total


def backward(likelihood: Likelihood, p: Floats, latent: Floats) -> tuple[Floats, Floats | None]:
    """The derivatives of log L by the traces, and by the signal's latent if there is one."""
    counts, background = likelihood.counts[:, None], likelihood.background
    if background is None:
        return counts / np.maximum(p, _TINY), None
    signal = background.signal * np.exp(background.spread * latent)
    factor = signal / p[-1]
    slopes = factor * counts[:-1] / np.maximum(p[:-1] * factor + background.levels[:, None], _TINY)
    explained = np.einsum("kn,kn->n", slopes, p[:-1])
    return np.vstack([slopes, -explained / p[-1]]), (explained + signal * counts[-1]) * background.spread


def log_likelihood(likelihood: Likelihood, x: Floats, threads: int) -> Floats:
    """log L of each column of `x`."""
    result = np.empty(x.shape[1])
    for part in batches(len(result), likelihood.design.n_outputs):
        result[part] = value(likelihood, traces(likelihood.design, likelihood.reads, x[:, part]), x[-1, part])
    return result


def observe(likelihood: Likelihood, x: Floats, log_weights: Floats, out: Floats, threads: int) -> tuple[float, float]:
    """`log_likelihood` and `reweight` together."""
    return reweight(log_weights, log_likelihood(likelihood, x, threads), 1.0, out, threads)


def outcome_moments(design: LinearMap, reads: Indices, x: Floats, weights: Floats, threads: int) -> Floats:
    """The weighted means of p, p² and p log p for each output p of the design, (3, K)."""
    sums = np.zeros((3, design.n_outputs))
    for part in batches(len(weights), design.n_outputs):
        p = np.maximum(traces(design, reads, x[:, part]), 1e-100)
        sums += [p @ weights[part], (p * p) @ weights[part], (p * np.log(p)) @ weights[part]]
    return sums
