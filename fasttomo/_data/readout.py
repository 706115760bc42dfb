"""Readout error, which changes the effects and never the counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fasttomo._checks import Floats, real_array, whole_number
from fasttomo._data.declared import Declaration, declared_pairs
from fasttomo._messages import counted, option

_READOUT = option("readout")
_READOUT_MATRIX = option("readout_matrix")


@dataclass(frozen=True, eq=False)
class Mitigator:
    """The readout errors that a Qiskit readout mitigator holds."""

    qubits: tuple[int, ...]  # their numbers on the device
    errors: Floats  # P(read i | j): (n, 2, 2) if local, and else (2ⁿ, 2ⁿ) with the first qubit as the highest bit

    @classmethod
    def of(cls, value: Any) -> "Mitigator | None":
        """Read a local or a correlated mitigator. Anything else gives None."""
        settings = getattr(value, "settings", None)
        if not isinstance(settings, Mapping) or not settings.keys() & {"assignment_matrices", "assignment_matrix"}:
            return None
        errors = real_array(settings.get("assignment_matrices", settings.get("assignment_matrix")), "a mitigator")
        count = len(errors) if errors.ndim == 3 else errors.size.bit_length() // 2
        given = range(count) if settings.get("qubits") is None else settings["qubits"]
        numbers = real_array(given, "a mitigator's qubits").ravel().tolist()
        qubits = tuple(whole_number(number, "a mitigator's qubit", 0) for number in numbers)
        has_shape = errors.shape in ((count, 2, 2), (2**count, 2**count))
        names_each_once = count == len(qubits) == len(set(qubits))
        if not (count > 0 and has_shape and names_each_once):
            raise ValueError(f"a mitigator of the qubits {list(qubits)} cannot have matrices of shape {errors.shape}")
        if (errors < 0).any() or np.abs(errors.sum(axis=-2) - 1).max() > 1e-4:
            raise ValueError("each column of a mitigator's matrices must hold probabilities that sum to 1")
        errors = errors / errors.sum(axis=-2, keepdims=True)
        if errors.ndim == 2:  # Qiskit has the first qubit as the lowest bit
            errors = marginal_matrix(errors, range(count)[::-1])
        return cls(qubits, errors)

    @property
    def is_local(self) -> bool:
        """Whether the qubits are read independently."""
        return self.errors.ndim == 3 or len(self.qubits) == 1

    def on(self, qubits: Sequence[int]) -> "Mitigator":
        """The part for these qubits of the device, in this order. Any others are taken to be in 0, as in Qiskit."""
        if not set(qubits) <= set(self.qubits):
            raise ValueError(f"the mitigator is of the qubits {list(self.qubits)}, but {list(qubits)} were measured")
        places = [self.qubits.index(qubit) for qubit in qubits]
        if self.errors.ndim == 3:
            return Mitigator(tuple(qubits), self.errors[places])
        idle_bits = sum(1 << bit for bit, qubit in enumerate(self.qubits[::-1]) if qubit not in qubits)
        is_prepared = (np.arange(len(self.errors)) & idle_bits) == 0
        return Mitigator(tuple(qubits), marginal_matrix(self.errors * is_prepared, places))

    @property
    def matrix(self) -> Floats:
        """P(read i | j) for all the qubits, with the first as the highest bit."""
        return np.asarray(reduce(np.kron, self.errors)) if self.errors.ndim == 3 else self.errors

    @property
    def pairs(self) -> Floats:
        """(P(read 1 | 0), P(read 0 | 1)) for each qubit."""
        return self.errors[:, [1, 0], [0, 1]] if self.errors.ndim == 3 else flip_probabilities(self.errors)


def marginal_matrix(matrix: Floats, kept: Sequence[int]) -> Floats:
    """Sum the rows and columns of a matrix (2ⁿ, 2ⁿ) over all qubits except `kept`, which stay in the given order."""
    qubits = len(matrix).bit_length() - 1
    order = [*kept, *(qubit for qubit in range(qubits) if qubit not in kept)]
    size = 2 ** len(kept)
    ordered = matrix.reshape((2,) * 2 * qubits).transpose(*order, *(qubits + qubit for qubit in order))
    return np.asarray(ordered.reshape(size, len(matrix) // size, size, -1).sum(axis=(1, 3)))


def flip_probabilities(matrix: Floats) -> Floats:
    """(P(read 1 | 0), P(read 0 | 1)) for each qubit, from counts or probabilities (2ⁿ, 2ⁿ) of all."""
    qubits = len(matrix).bit_length() - 1
    own = np.array([marginal_matrix(matrix, [qubit]) for qubit in range(qubits)])
    return np.asarray(own[:, [1, 0], [0, 1]] / own.sum(axis=1))


def _whole_mitigator(value: Any, qubits: int, name: str) -> Mitigator | None:
    """`value` as a mitigator, or None. Counts do not name the device's qubits, so its first qubit is qubit 0."""
    mitigator = Mitigator.of(value)
    if mitigator is not None and len(mitigator.qubits) != qubits:
        size = counted(len(mitigator.qubits), "qubit")
        raise ValueError(name + f" is a mitigator of {size}, but the counts are of {qubits}")
    return mitigator


def error_pairs(pairs: Any, qubits: int, name: str = _READOUT) -> Floats:
    """The checked pairs (P(read 1 | 0), P(read 0 | 1)), (qubits, 2), from such pairs, a local mitigator or None."""
    mitigator = _whole_mitigator(pairs, qubits, name)
    if mitigator is not None:
        if not mitigator.is_local:
            raise ValueError(
                name + " takes independent errors for each qubit here, but the mitigator is correlated; "
                "give it as readout_matrix to Data.from_counts or fasttomo.read"
            )
        pairs = mitigator.pairs
    errors = np.zeros((qubits, 2)) if pairs is None else real_array(pairs, name)
    if errors.shape != (qubits, 2):
        which = "the single qubit" if qubits == 1 else f"each of the {qubits} qubits"
        raise ValueError(
            name + f" must hold one pair (P(read 1 | 0), P(read 0 | 1)) for {which}, so shape ({qubits}, 2), "
            f"got shape {errors.shape}"
        )
    if (errors < 0).any() or (errors.sum(axis=1) >= 1).any():
        raise ValueError(
            name + " must hold error probabilities that are not negative and sum to less than 1 for each qubit, "
            f"got {errors.tolist()}; write 2% as 0.02"
        )
    return errors


def confusion_matrices(pairs: Any, qubits: int, name: str = _READOUT) -> Floats:
    """P(read i | j) for each qubit, (qubits, 2, 2), from what `error_pairs` takes."""
    up, down = error_pairs(pairs, qubits, name).T
    return np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)


def correlated_matrix(matrix: Any, size: int) -> Floats:
    """A checked matrix of P(read i | j), with i the row and j the column. A mitigator is also accepted."""
    mitigator = _whole_mitigator(matrix, size.bit_length() - 1, _READOUT_MATRIX)
    array = real_array(matrix, _READOUT_MATRIX) if mitigator is None else mitigator.matrix
    if array.shape != (size, size):
        raise ValueError(_READOUT_MATRIX + f" must have shape ({size}, {size}), got {array.shape}")
    sums = array.sum(axis=0)
    if (array < 0).any() or np.abs(sums - 1).max() > 1e-6:
        hint = "; its rows do sum to 1, so it may be transposed" if np.allclose(array.sum(axis=1), 1) else ""
        raise ValueError(
            _READOUT_MATRIX + " holds P(read i | j) in row i and column j, so it must not be negative and each column "
            f"must sum to 1, got column sums from {sums.min():.6g} to {sums.max():.6g}{hint}"
        )
    return np.asarray(array / sums)


def split_readout(readout: Any, readout_matrix: Any) -> tuple[Any, Any]:
    """Check that at most one of the two options is given, and return both. A correlated mitigator is a matrix."""
    if readout is not None and readout_matrix is not None:
        raise ValueError("give either " + _READOUT + " or " + _READOUT_MATRIX + ", not both")
    mitigator = Mitigator.of(readout)
    if mitigator is not None and not mitigator.is_local:
        return None, readout
    return readout, readout_matrix


def whole_confusion(readout: Any, readout_matrix: Any, qubits: int) -> Floats:
    """P(read i | j) for all the qubits, from the result of `split_readout`."""
    if readout_matrix is not None:
        return correlated_matrix(readout_matrix, 2**qubits)
    return np.asarray(reduce(np.kron, confusion_matrices(readout, qubits)))


def declared_readout(readout: Any, readout_matrix: Any, qubits: int) -> tuple[Declaration, ...]:
    """What the result of `split_readout` declares."""
    if readout_matrix is not None:
        is_ideal = np.allclose(correlated_matrix(readout_matrix, 2**qubits), np.eye(2**qubits), atol=1e-9)
        return () if is_ideal else (Declaration("readout_matrix"),)
    return () if readout is None else declared_pairs("readout", error_pairs(readout, qubits))
