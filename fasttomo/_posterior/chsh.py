"""The CHSH value of two qubits."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.result import Result

_RESOLVED = 3.5  # standard deviations of a difference. Noise alone seldom parts equal singular values so far
_PREFERENCE = np.array([1.0, 1.3, 0.8])  # for leaving out x, y or z: linear polarisers cannot measure y


class Chsh(NamedTuple):
    """The CHSH value S = ⟨A₀B₀⟩ + ⟨A₀B₁⟩ + ⟨A₁B₀⟩ − ⟨A₁B₁⟩, with the measurements that give it.

    Attributes:
        value: S. No local model gives more than 2, and no state more than 2√2.
        settings: Unit Bloch vectors (x, y, z), of shape (2, 2, 3): `settings[0]` has A₀ and A₁ on qubit 0, and
            `settings[1]` has B₀ and B₁ on qubit 1.
    """

    value: Estimate
    settings: Floats


def chsh_of(result: Result) -> tuple[Chsh, Complexes]:
    """The CHSH value and its observable. The best settings are singular vectors of the mean's ⟨σᵢ ⊗ σⱼ⟩."""
    correlations = 2 * result.x.reshape(4, 4, -1)[1:, 1:]
    mean = correlations @ result.sample.weighting.weights
    unused = _unused_axis(correlations, result)
    plane = np.linalg.svd(unused[None])[2][1:]
    left, sizes, right = np.linalg.svd(plane @ mean)
    angle = np.arctan2(sizes[1], sizes[0])
    first = left.T @ plane
    second = np.cos(angle) * right[0] + np.sin(angle) * np.outer([1, -1], right[1])
    coordinates = np.zeros((4, 4))
    coordinates[1:, 1:] = 2 * first.T @ np.array([[1, 1], [1, -1]]) @ second
    observable = result.basis.matrices(coordinates.ravel())
    return Chsh(result.estimate(result.traces(observable)), np.array([first, second])), observable


def _unused_axis(correlations: Floats, result: Result) -> Floats:
    """The direction of qubit 0 that is least correlated.

    Where the data cannot tell which that is, as for a Werner state, taking the mean's would pick the luckiest noise and
    overstate S by more than its error bar. A tie is therefore broken by the laboratory's axes.
    """
    left, _, right = np.linalg.svd(correlations @ result.sample.weighting.weights)
    sizes = np.einsum("ik,kj,ijn->nk", left, right, correlations)
    gaps = result.estimate(sizes - sizes[:, 2:])
    tied = left[:, gaps.mean <= _RESOLVED * gaps.std]
    projections = tied @ tied.T
    return np.asarray(projections[np.argmax(_PREFERENCE * projections.diagonal())])
