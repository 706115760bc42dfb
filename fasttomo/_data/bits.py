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
    outcomes = np.arange(2**qubits)[:, None]
    shifts = np.arange(qubits)[::-1]
    return np.asarray((outcomes >> shifts) & 1)
