"""Readout error, which changes the effects and never the counts."""

from typing import Any

import numpy as np

from fasttomo._checks import Floats, real_array


def confusion_matrices(pairs: Any, qubits: int, name: str = "readout") -> Floats:
    """P(read i | j) for each qubit, (qubits, 2, 2), from the pairs (P(read 1 | 0), P(read 0 | 1))."""
    errors = np.zeros((qubits, 2)) if pairs is None else real_array(pairs, name)
    if errors.shape != (qubits, 2):
        raise ValueError(
            f"{name} must hold one pair (P(read 1 | 0), P(read 0 | 1)) for each of the {qubits} qubit(s), "
            f"got shape {errors.shape}"
        )
    if (errors < 0).any() or (errors.sum(axis=1) >= 1).any():
        raise ValueError(
            f"{name} must hold error probabilities that are not negative and sum to less than 1 for each qubit, "
            f"got {errors.tolist()}"
        )
    up, down = errors.T
    return np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)


def correlated_matrix(matrix: Any, size: int) -> Floats:
    """A checked matrix of P(read i | j), with i the row and j the column."""
    array = real_array(matrix, "readout_matrix")
    if array.shape != (size, size):
        raise ValueError(f"readout_matrix must have shape ({size}, {size}), got {array.shape}")
    sums = array.sum(axis=0)
    if (array < 0).any() or np.abs(sums - 1).max() > 1e-6:
        hint = "; its rows do sum to 1, so it may be transposed" if np.allclose(array.sum(axis=1), 1) else ""
        raise ValueError(
            "readout_matrix[i, j] is P(read i | j), so it must not be negative and each column must sum to 1, "
            f"got column sums from {sums.min():.6g} to {sums.max():.6g}{hint}"
        )
    return np.asarray(array / sums)
