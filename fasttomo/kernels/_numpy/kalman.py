"""Kalman filters for a `Walk`, one for each set of variances."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._tracking import Walk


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
            cross_covariance = slope @ covariance
            innovation = residual - slope @ mean
            variance = np.maximum(slope @ cross_covariance, 0) + 1
            gain = cross_covariance / variance
            mean += gain * innovation
            covariance -= gain[:, None] * cross_covariance
            total += weight * (innovation**2 / variance + np.log(variance))
    return total
