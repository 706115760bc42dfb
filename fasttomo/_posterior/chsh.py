"""The CHSH value of two qubits."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.result import Result


class Chsh(NamedTuple):
    """The CHSH value S = ⟨A₀B₀⟩ + ⟨A₀B₁⟩ + ⟨A₁B₀⟩ − ⟨A₁B₁⟩, with the measurements that give it.

    Attributes:
        value: S. No local model gives more than 2, and no state more than 2√2.
        settings: Unit Bloch vectors (x, y, z), of shape (2, 2, 3): `settings[0]` has A₀ and A₁ on qubit 0, and
            `settings[1]` has B₀ and B₁ on qubit 1.
    """

    value: Estimate
    settings: Floats


def chsh_of(result: Result) -> Chsh:
    """The best settings for the mean follow from the singular vectors of its correlations ⟨σᵢ ⊗ σⱼ⟩."""
    correlations = 2 * result.x.reshape(4, 4, -1)[1:, 1:]
    left, sizes, right = np.linalg.svd(correlations @ result.sample.weighting.weights)
    angle = np.arctan2(sizes[1], sizes[0])
    first, second = left.T[:2], np.cos(angle) * right[0] + np.sin(angle) * np.outer([1, -1], right[1])
    values = np.einsum("ab,ai,bj,ijn->n", [[1, 1], [1, -1]], first, second, correlations, optimize=True)
    return Chsh(result.estimate(values), np.array([first, second]))
