"""The ensemble filter's update: see csrc/tracking/assimilate.pxi."""

import math

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._chances import ChanceFactors

_MAX_TRIALS = 2000


def assimilate(x: Floats, factors: ChanceFactors, exponent: float, threads: int) -> tuple[float, float]:
    """Take the factors in, in place. Returns their log evidence, which is −∞ on failure, and its variance."""
    from scipy.linalg.blas import dger

    def trace(row: int) -> Floats:
        entries = slice(factors.starts[row], factors.starts[row + 1])
        return np.asarray(factors.values[entries] @ x[factors.columns[entries]])

    evidence, is_fixed = np.zeros(2), np.ptp(x, axis=1) == 0
    for effect, total, count, shots, frequency in zip(*factors[3:], strict=True):
        y = trace(effect) if total < 0 else np.clip(trace(effect) / np.maximum(trace(total), 1e-30), -1, 2)
        moved = _tempered(y, exponent * count, exponent * shots, frequency, evidence)
        if moved is None:
            return -math.inf, float(evidence[1])
        offsets = y - y.mean()
        if (squares := offsets @ offsets) >= 1e-28 * len(y):
            slopes = (x @ offsets - x[:, 0] * offsets.sum()) / squares
            slopes[is_fixed] = 0
            dger(1.0, moved - y, slopes, a=x.T, overwrite_a=True)
    return float(evidence[0]), float(evidence[1])


def _tempered(y: Floats, count: float, shots: float, frequency: float, evidence: Floats) -> Floats | None:
    """The chances after one factor, or None on failure. It adds to the log evidence and to its variance."""
    left, step, log_likelihood = 1.0, 1.0, None
    for _ in range(_MAX_TRIALS):
        if log_likelihood is None:
            chances = y.clip(1e-30, 1)
            log_likelihood = shots * (frequency - chances) + (count * np.log(chances / frequency) if count else 0)
        top = log_likelihood.max()
        weights = np.exp(step * (log_likelihood - top))
        weight = weights.sum()
        unevenness = len(y) * (weights @ weights) / weight**2
        if not unevenness <= 2:
            step /= 4
            continue
        mean = y.mean()
        offsets = y - mean
        shift, variance = weights @ offsets / weight, offsets @ offsets / len(y)
        scale = math.sqrt(max(weights @ offsets**2 / weight - shift**2, 0) / variance) if variance else 1
        y, log_likelihood = mean + shift + scale * offsets, None
        evidence += step * top + math.log(weight / len(y)), (unevenness - 1) / len(y)
        if step == left:
            return y
        left -= step
        step = min(2 * step, left)
    return None
