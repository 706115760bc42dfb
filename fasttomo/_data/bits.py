"""The outcomes of qubits, as bit strings."""

from functools import cache

import numpy as np

from fasttomo._checks import Indices


@cache
def outcome_labels(qubits: int) -> tuple[str, ...]:
    """The bit strings in order: 00, 01, 10, 11."""
    return tuple(format(index, f"0{qubits}b") for index in range(2**qubits))


def outcome_bits(qubits: int) -> Indices:
    """The bits of each outcome, (2ⁿ, n), from qubit 0."""
    return np.asarray((np.arange(2**qubits)[:, None] >> np.arange(qubits)[::-1]) & 1)
