"""Rotations of qubits, by Rodrigues's formula."""

import numpy as np

from fasttomo._checks import Floats


def rotate_qubits(x: Floats, angles: Floats, threads: int) -> Floats:
    """The coordinates after the last qubits have rotated, each by three rows of `angles`."""
    result = x.copy()
    qubits = len(angles) // 3
    for qubit, theta in enumerate(angles.reshape(qubits, 3, -1)):
        angle = np.sqrt(np.einsum("in,in->n", theta, theta))
        axis = theta / np.maximum(angle, 1e-300)
        cosine = np.cos(angle)
        sine = np.sin(angle) * axis
        matrix = (1 - cosine) * axis[:, None] * axis
        matrix[[0, 1, 2], [0, 1, 2]] += cosine
        matrix[[2, 0, 1], [1, 2, 0]] += sine
        matrix[[1, 2, 0], [2, 0, 1]] -= sine
        paulis = result.reshape(-1, 4, 4 ** (qubits - 1 - qubit), x.shape[1])[:, 1:]
        paulis[:] = np.einsum("ijn,ajbn->aibn", matrix, paulis)
    return result
