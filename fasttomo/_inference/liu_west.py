"""The paper's move: shrink towards the mean, add Gaussian noise and truncate. It keeps the mean and the covariance."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.cloud import Cloud
from fasttomo._operators.space import Space
from fasttomo.kernels._backend import Backend

SHRINK = 0.98
_SLICE = 1 << 14  # particles at a time, which bounds the temporaries


def liu_west(cloud: Cloud, space: Space, kernels: Backend, rng: np.random.Generator) -> Cloud:
    """Move a freshly resampled cloud in place: its free coordinates, and any further parameters with them."""
    x = cloud.x
    rows = np.concatenate([space.free, np.arange(space.basis.size**2, len(x))])
    parts = [slice(start, start + _SLICE) for start in range(0, cloud.size, _SLICE)]
    mean = x.mean(axis=1, keepdims=True).take(rows, axis=0)
    covariance = np.zeros((len(rows), len(rows)))
    for part in parts:
        spread = x[rows, part] - mean
        covariance += spread @ spread.T
    root = _square_root(covariance * ((1 - SHRINK**2) / cloud.size))
    for part in parts:
        moved = x[rows, part]
        moved *= SHRINK
        moved += (1 - SHRINK) * mean
        moved += root @ kernels.normal(len(rows), moved.shape[1], rng)
        x[rows, part] = moved
    kernels.project(space, x)
    return cloud


def _square_root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
