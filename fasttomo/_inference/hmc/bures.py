"""A Gibbs step for the unitary of the Bures prior, whose factor is B = (1 + U) A.

Write (1 + U)⁻¹ = (1 + iH)/2. The Haar measure on H then cancels the Jacobian of A → B, so that given B the density of
H is exp(−Tr H² B B† / 8). That is normal in the eigenbasis of B B†. Trajectories can then leave U as it is, which
avoids its directions of high curvature, and saves most of their arithmetic.
"""

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._operators.matrices import adjoint
from fasttomo.kernels._factor import FactorMap


def redraw_unitary(factor_map: FactorMap, z: Floats, rng: np.random.Generator) -> None:
    """Change the latents in place, and keep the state. The move itself redraws the positive part of U's matrix."""
    size = factor_map.space.basis.size
    count = z.shape[1]
    at = factor_map.positions.unitary

    def as_matrices(latents: Floats) -> Complexes:
        return np.ascontiguousarray(latents.T).view(complex).reshape(count, size, size)

    a = as_matrices(z[:at])
    left, _, right = np.linalg.svd(as_matrices(z[at : 2 * at]))
    b = a + left @ right @ a
    weights, vectors = np.linalg.eigh(b @ adjoint(b))
    noise = rng.standard_normal((count, size, 2 * size)).view(complex)
    sums = np.maximum(weights[:, :, None] + weights[:, None], 1e-14 * weights[:, -1:, None])
    h_in_eigenbasis = (noise + adjoint(noise)) * np.sqrt(2 / sums)
    inverse = (np.eye(size) + 1j * vectors @ h_in_eigenbasis @ adjoint(vectors)) / 2  # of 1 + U
    z[:at] = (inverse @ b).reshape(count, -1).view(float).T
    z[at : 2 * at] = (np.linalg.inv(inverse) - np.eye(size)).reshape(count, -1).view(float).T
