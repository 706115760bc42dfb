"""Turn what a user gives as an observable into a checked matrix."""

from typing import Any

from fasttomo._checks import Complexes, complex_array
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.labels import pauli
from fasttomo._operators.matrices import hermitian


def as_observable(value: Any, size: int) -> Complexes:
    """The matrix of a Pauli label, a Hermitian matrix, or a QuTiP or Qiskit operator."""
    if isinstance(value, str):
        return pauli(value, size)
    matrix = complex_array(unwrap(value, "operator", "observable"), "observable")
    if matrix.shape != (size, size):
        raise ValueError(f"observable must be a Pauli label or a {size}×{size} matrix, got shape {matrix.shape}")
    return hermitian(matrix, "observable")
