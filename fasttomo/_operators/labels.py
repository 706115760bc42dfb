"""The names of states, gates and Pauli bases. The first letter is qubit 0, the first tensor factor."""

import math
from functools import reduce

import numpy as np

from fasttomo._checks import Complexes, read_only
from fasttomo._messages import counted
from fasttomo._operators.basis import count_qubits

_S = math.sqrt(0.5)

KETS: Complexes = read_only(np.array([[_S, _S], [_S, -_S], [_S, 1j * _S], [_S, -1j * _S], [1, 0], [0, 1]]))
"""The eigenstates of X, Y and Z: row 2·axis + outcome, where outcome 0 has eigenvalue +1."""

PROJECTORS: Complexes = read_only(np.einsum("ki,kj->kij", KETS, KETS.conj()))

STATE_LETTERS = {"+": 0, "D": 0, "-": 1, "A": 1, "R": 2, "L": 3, "0": 4, "H": 4, "1": 5, "V": 5}
"""The row of `KETS` for each letter of a state."""

BASIS_LETTERS = {"X": 0, "Y": 1, "Z": 2}
"""The number of each axis."""

PREPARATIONS = {"pauli": "01+R", "pauli6": "01+-RL"}
"""The usual input states of process tomography on a qubit, with Qiskit's names and in Qiskit's order."""

_BELL = {"phi+": [1, 0, 0, 1], "phi-": [1, 0, 0, -1], "psi+": [0, 1, 1, 0], "psi-": [0, 1, -1, 0]}
_IDENTITY = ("identity", "id")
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


def named_state(name: str, dim: int, subject: str) -> Complexes:
    """The ket called `name`: a Bell state, 'ghz', 'w' or a product such as '0+R'. `subject` is as for `as_point`."""
    key = name.strip().lower()
    if key in _BELL:
        _require_qubits(name, "a state", 2, dim, subject)
        return np.array(_BELL[key], complex) * _S
    if key in ("ghz", "w"):
        qubits = count_qubits(dim)
        if not qubits:
            raise ValueError(f"{name!r:.40} is a state of qubits, but {subject} of dimension {dim}")
        places = [0, -1] if key == "ghz" else [2**qubit for qubit in range(qubits)]
        ket = np.zeros(dim, complex)
        ket[places] = 1
        return np.asarray(ket / math.sqrt(np.count_nonzero(ket)), complex)
    if not key or not set(key.upper()) <= set(STATE_LETTERS):
        raise ValueError(
            f"unknown state {name!r:.40}; expected {', '.join(_BELL)}, ghz, w, "
            f"or one of {' '.join(STATE_LETTERS)} for each qubit"
        )
    _require_qubits(name, "a state", len(key), dim, subject)
    rows = [STATE_LETTERS[letter] for letter in key.upper()]
    return np.array(reduce(np.kron, KETS[rows]))


def named_gate(name: str, dim: int, subject: str) -> Complexes:
    """The unitary called `name`: 'identity', a gate such as 'cnot' (qubit 0 controls) or a product such as 'XH'."""
    key = name.strip().lower()
    if key in (*_IDENTITY, "i"):
        return np.eye(dim, dtype=complex)
    if key in _GATES and (key, dim) != ("sx", 4):  # on two qubits it is S ⊗ X
        _require_qubits(name, "a gate", len(_GATES[key]).bit_length() - 1, dim, subject)
        return np.array(_GATES[key], complex)
    if not key or not set(key) <= set(_ONE_QUBIT_GATES):
        raise ValueError(
            f"unknown gate {name!r:.40}; expected identity, {', '.join(_GATES)}, "
            f"or one of {' '.join(_ONE_QUBIT_GATES).upper()} for each qubit"
        )
    _require_qubits(name, "a gate", len(key), dim, subject)
    return _gate_product(key)


def gate_dim(name: str) -> int:
    """The dimension that a gate's name implies. For a product it is at most that of four qubits."""
    key = name.strip().lower()
    if key in _IDENTITY:
        raise ValueError(f"channel {name!r} exists in every dimension, so give dim")
    if key in _GATES:
        return len(_GATES[key])
    qubits = min(max(len(key), 1), 4)
    return 1 << qubits


def pauli(label: str, dim: int) -> Complexes:
    """The Pauli product called `label`, such as 'XIZ'."""
    letters = label.strip().upper()
    if not letters:
        raise ValueError(f"observable must be a string with one of I X Y Z for each qubit, got {label!r}")
    for letter in letters:
        if letter not in "IXYZ":
            raise ValueError(f"observable {label!r:.40} has the unknown letter {letter!r}; expected I X Y Z")
    _require_qubits(label, "an observable", len(letters), dim, "the system is")
    return _gate_product(letters.lower())


def _gate_product(letters: str) -> Complexes:
    return np.array(reduce(np.kron, [_ONE_QUBIT_GATES[letter] for letter in letters]), complex)


def _require_qubits(name: str, kind: str, qubits: int, dim: int, subject: str) -> None:
    expected = count_qubits(dim)
    if qubits != expected:
        size = counted(expected, "qubit") if expected else f"dimension {dim}"
        raise ValueError(f"{name!r:.40} is {kind} of {counted(qubits, 'qubit')}, but {subject} of {size}")
