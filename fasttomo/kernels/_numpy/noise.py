"""Random draws for a batch of particles."""

import numpy as np

from fasttomo._checks import Complexes, Floats, Indices


class RandomDraws:
    """The draws that csrc/simd/streams.h offers, from NumPy's faster generator."""

    def __init__(self, key: int, particles: slice) -> None:
        self._rng = np.random.default_rng([key, particles.start])
        self._count = particles.stop - particles.start

    def uniform(self) -> Floats:
        """One number in (0, 1] for each particle."""
        return 1 - self._rng.random(self._count)

    def phase(self) -> Complexes:
        """One point on the unit circle for each particle."""
        return np.exp(2j * np.pi * (self.uniform() - 0.5))

    def normal(self, length: int) -> Floats:
        """Standard normals, (N, length)."""
        return self._rng.standard_normal((self._count, length))

    def gamma(self, shape: int) -> Floats:
        """One Gamma-distributed number for each particle."""
        return self._rng.standard_gamma(shape, self._count)


def diffuse(x: Floats, rows: Indices, stds: Floats, key: int, threads: int) -> None:
    """Add Gaussian noise to these rows of `x`, with one standard deviation for each particle."""
    x[rows] += RandomDraws(key, slice(0, x.shape[1])).normal(len(rows)).T * stds
