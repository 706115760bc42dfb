"""B ↦ Y^(−1/2) B with Y = B B†, and its gradient."""

import numpy as np

from fasttomo._checks import Complexes
from fasttomo._operators.matrices import adjoint


class Whitening:
    """Whitens a batch of matrices, each taken to have `rows` rows."""

    def __init__(self, b: Complexes, rows: int) -> None:
        self._b = b.reshape(len(b), rows, -1)
        # A diverged trajectory gives NaN, for which LAPACK would raise an error. Its result is still NaN.
        values, self._vectors = np.linalg.eigh(np.nan_to_num(self._b @ adjoint(self._b), posinf=0, neginf=0))
        self._roots = np.sqrt(np.maximum(values, 1e-150))
        self._inverse_root = (self._vectors / self._roots[:, None]) @ adjoint(self._vectors)
        self.result = self.apply(b)

    def apply(self, other: Complexes) -> Complexes:
        """Y^(−1/2) times matrices of B's size."""
        return np.asarray(self._inverse_root @ other.reshape(self._b.shape)).reshape(other.shape)

    def backward(self, bar: Complexes) -> Complexes:
        """Turn the gradient by the result into that by B."""
        vectors = self._vectors
        row = self._roots[:, :, None]
        column = self._roots[:, None]
        inner = adjoint(vectors) @ (bar.reshape(self._b.shape) @ adjoint(self._b)) @ vectors
        inner = (inner + adjoint(inner)) / (-row * column * (row + column))
        return np.asarray(self.apply(bar) + (vectors @ inner @ adjoint(vectors) @ self._b).reshape(bar.shape))
