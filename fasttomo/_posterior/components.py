"""The directions in which a posterior is widest."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Complexes, Floats, Indices, read_only


class Components(NamedTuple):
    """Variances (P,), largest first, and their directions (P, D, D): orthonormal, traceless Hermitian operators."""

    variances: Floats
    operators: Complexes


def principal_axes(covariance: Floats, free: Indices) -> tuple[Floats, Floats]:
    """The variances among the free coordinates, and their axes (D², P), each with its largest entry positive."""
    values, vectors = np.linalg.eigh(covariance[np.ix_(free, free)])
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(free))])
    axes = np.zeros((len(covariance), len(free)))
    axes[free] = vectors[:, ::-1]
    return read_only(np.maximum(values[::-1], 0)), axes
