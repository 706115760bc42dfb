"""The names of states, gates and Pauli bases. The first letter is qubit 0, the first tensor factor."""

import math
from functools import reduce

import numpy as np

from fasttomo._checks import Complexes, read_only
from fasttomo._operators.basis import count_qubits

_S = math.sqrt(0.5)

KETS: Complexes = read_only(np.array([[_S, _S], [_S, -_S], [_S, 1j * _S], [_S, -1j * _S], [1, 0], [0, 1]]))
"""The eigenstates of X, Y and Z: row 2·axis + outcome, where outcome 0 has eigenvalue +1."""

PROJECTORS: Complexes = read_only(np.einsum("ki,kj->kij", KETS, KETS.conj()))

STATE_LETTERS = {"+": 0, "D": 0, "-": 1, "A": 1, "R": 2, "L": 3, "0": 4, "H": 4, "1": 5, "V": 5}
BASIS_LETTERS = {"X": 0, "Y": 1, "Z": 2}

_BELL = {"phi+": [1, 0, 0, 1], "phi-": [1, 0, 0, -1], "psi+": [0, 1, 1, 0], "psi-": [0, 1, -1, 0]}
_ONE_QUBIT_GATES = {
    "i": np.eye(2),
    "x": np.array([[0, 1], [1, 0]]),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.diag([1, -1]),
    "h": np.array([[_S, _S], [_S, -_S]]),
    "s": np.diag([1, 1j]),
    "t": np.diag([1, _S + 1j * _S]),
}
_GATES = {
    "sx": np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2,
    "cnot": np.eye(4)[[0, 1, 3, 2]],
    "cx": np.eye(4)[[0, 1, 3, 2]],
    "cz": np.diag([1, 1, 1, -1]),
    "swap": np.eye(4)[[0, 2, 1, 3]],
    "iswap": np.diag([1, 1j, 1j, 1])[[0, 2, 1, 3]],
    "toffoli": np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]],
}


def parse_letters(label: object, letters: dict[str, int], what: str) -> tuple[int, ...]:
    """Look up each letter of a label, in any case."""
    if not isinstance(label, str) or not label.strip():
        raise ValueError(f"{what} must be a string with one of {' '.join(letters)} for each qubit, got {label!r}")
    try:
        return tuple([letters[letter] for letter in label.strip().upper()])
    except KeyError as error:
        raise ValueError(f"{what} {label!r:.40} has the unknown letter {error}; expected {' '.join(letters)}") from None


def named_state(name: str, dim: int) -> Complexes:
    """The ket called `name`: a Bell state, 'ghz', 'w' or a product such as '0+R'."""
    key = name.strip().lower()
    qubits = count_qubits(dim)
    if key in _BELL:
        return np.array(_BELL[key], complex) * _S
    if key in ("ghz", "w") and qubits:
        ket = np.zeros(dim, complex)
        ket[[0, -1] if key == "ghz" else [2**qubit for qubit in range(qubits)]] = 1
        return np.asarray(ket / math.sqrt(np.count_nonzero(ket)), complex)
    if not key or not set(key.upper()) <= set(STATE_LETTERS):
        raise ValueError(
            f"unknown state {name!r:.40}; expected {', '.join(_BELL)}, ghz, w, "
            f"or one of {' '.join(STATE_LETTERS)} for each qubit"
        )
    _require_length(name, dim)
    return np.array(reduce(np.kron, KETS[list(parse_letters(key, STATE_LETTERS, "state"))]))


def named_gate(name: str, dim: int) -> Complexes:
    """The unitary called `name`: 'identity', a gate such as 'cnot' (qubit 0 controls) or a product such as 'XH'."""
    key = name.strip().lower()
    if key in ("identity", "id", "i"):
        return np.eye(dim, dtype=complex)
    if key in _GATES and (key, dim) != ("sx", 4):  # on two qubits it is S ⊗ X
        return np.array(_GATES[key], complex)
    if not key or not set(key) <= set(_ONE_QUBIT_GATES):
        raise ValueError(
            f"unknown gate {name!r:.40}; expected identity, {', '.join(_GATES)}, "
            f"or one of {' '.join(_ONE_QUBIT_GATES).upper()} for each qubit"
        )
    _require_length(name, dim)
    return np.array(reduce(np.kron, [_ONE_QUBIT_GATES[letter] for letter in key]), complex)


def pauli(label: str, dim: int) -> Complexes:
    """The Pauli product called `label`, such as 'XIZ'."""
    letters = parse_letters(label, {"I": 0, "X": 1, "Y": 2, "Z": 3}, "observable")
    _require_length(label, dim)
    return np.array(reduce(np.kron, [_ONE_QUBIT_GATES["ixyz"[letter]] for letter in letters]), complex)


def _require_length(label: str, dim: int) -> None:
    if len(label.strip()) != count_qubits(dim):
        raise ValueError(f"{label!r:.40} names {len(label.strip())} qubit(s), but the dimension is {dim}")
