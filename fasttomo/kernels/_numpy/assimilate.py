"""The ensemble filter's update: see csrc/tracking/assimilate.pxi."""

import math

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._tracking import ProbabilityFactors

_MAX_TRIALS = 2000


def assimilate(x: Floats, factors: ProbabilityFactors, exponent: float, threads: int) -> tuple[float, float]:
    """Update `x` by the factors, in place. Returns their log evidence, which is −∞ on failure, and its variance."""
    from scipy.linalg.blas import dger

    def trace(row: int) -> Floats:
        entries = slice(factors.starts[row], factors.starts[row + 1])
        return np.asarray(factors.values[entries] @ x[factors.columns[entries]])

    evidence = np.zeros(2)
    is_fixed = np.ptp(x, axis=1) == 0
    columns = factors.effects, factors.totals, factors.counts, factors.shots, factors.frequencies
    for effect, total, count, shots, frequency in zip(*columns, strict=True):
        y = trace(effect)
        if total >= 0:
            y = np.clip(y / np.maximum(trace(total), 1e-30), -1, 2)
        moved = _tempered(y, exponent * count, exponent * shots, frequency, evidence)
        if moved is None:
            return -math.inf, float(evidence[1])
        offsets = y - y.mean()
        squares = offsets @ offsets
        if squares >= 1e-28 * len(y):
            slopes = (x @ offsets - x[:, 0] * offsets.sum()) / squares
            slopes[is_fixed] = 0
            dger(1.0, moved - y, slopes, a=x.T, overwrite_a=True)
    return float(evidence[0]), float(evidence[1])


def _tempered(y: Floats, count: float, shots: float, frequency: float, evidence: Floats) -> Floats | None:
    """The probabilities after one factor, or None on failure. It adds to the log evidence and to its variance."""
    remaining = 1.0
    step = 1.0
    log_likelihood = None
    for _ in range(_MAX_TRIALS):
        if log_likelihood is None:
            probabilities = y.clip(1e-30, 1)
            log_likelihood = shots * (frequency - probabilities)
            if count:
                log_likelihood += count * np.log(probabilities / frequency)
        top = log_likelihood.max()
        weights = np.exp(step * (log_likelihood - top))
        weight = weights.sum()
        size_over_ess = len(y) * (weights @ weights) / weight**2
        if not size_over_ess <= 2:
            step /= 4
            continue
        mean = y.mean()
        offsets = y - mean
        shift = weights @ offsets / weight
        variance = offsets @ offsets / len(y)
        weighted_variance = max(weights @ offsets**2 / weight - shift**2, 0)
        scale = math.sqrt(weighted_variance / variance) if variance else 1
        y = mean + shift + scale * offsets
        log_likelihood = None
        evidence += step * top + math.log(weight / len(y)), (size_over_ess - 1) / len(y)
        if step == remaining:
            return y
        remaining -= step
        step = min(2 * step, remaining)
    return None
