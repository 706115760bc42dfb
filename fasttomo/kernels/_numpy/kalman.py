"""Kalman filters for a `Walk`, one for each set of variances."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._walk import Walk


def walk_deviances(walk: Walk, variances: Floats, threads: int) -> Floats:
    """−2 log evidence, for each column of variances."""
    size = walk.shifts.shape[1]
    count = variances.shape[1]
    mean = np.zeros((size, count))
    covariance = np.zeros((size, size, count))
    total = np.zeros(count)
    for kept, shift, noise, tangents, slopes, residuals, weights in zip(*walk, strict=True):
        mean = kept * mean + shift[:, None]
        covariance *= kept
        covariance += (tangents.T[:, None] * tangents.T) @ variances + noise[..., None]
        for slope, residual, weight in zip(slopes, residuals, weights, strict=True):
            if weight == 0:
                break
            gain = slope @ covariance
            surprise = residual - slope @ mean
            variance = np.maximum(slope @ gain, 0) + 1
            scaled = gain / variance
            mean += scaled * surprise
            covariance -= scaled[:, None] * gain
            total += weight * (surprise**2 / variance + np.log(variance))
    return total
