"""States and gates with a laboratory's kinds of noise, built from their physics and without the library.

A gate is held as its Choi state, with the inputs first. So a gate on n qubits is a state of 2n, and noise after the
gate acts on the last n.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg, optimize, stats

ONE, X, Y, Z = PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
HADAMARD, CNOT, CZ = (X + Z) / np.sqrt(2), np.eye(4)[[0, 1, 3, 2]], np.diag([1, 1, 1, -1])
LOWERING = np.array([[0, 1], [0, 0]])
PAIRS = np.array([np.kron(a, b) for a, b in itertools.product(PAULIS, repeat=2)])

Noisy = Callable[[float], np.ndarray]
"""The true state, as a function of the noise's strength."""


def projector(ket: np.ndarray) -> np.ndarray:
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket).real


def _random_ket(dim: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=2 * dim).view(complex)


def _apply(kraus: list | np.ndarray, qubit: int, state: np.ndarray) -> np.ndarray:
    """Kraus operators on the qubits from this one on."""
    size = len(kraus[0])
    parts = state.reshape(2 * (2**qubit, size, len(state) // size // 2**qubit))
    transfer = np.einsum("kai,kbj->abij", kraus, np.conj(kraus))
    return np.einsum("abij,pirqjs->parqbs", transfer, parts, optimize=True).reshape(state.shape)


def _flips(operators: list | np.ndarray, rate: float) -> list:
    """One of these unitaries strikes, with a probability that grows with the rate."""
    probability = -np.expm1(-rate) * len(operators) / (len(operators) + 1)
    idle = np.sqrt(1 - probability) * np.eye(len(operators[0]))
    return [idle, *(np.sqrt(probability / len(operators)) * each for each in operators)]


def _decay(rate: float) -> list:
    return [np.diag([1, np.exp(-rate / 2)]), np.sqrt(-np.expm1(-rate)) * LOWERING]


def _signs(qubits: int) -> np.ndarray:
    """The eigenvalue of each qubit's Z in each basis state, (2ⁿ, n)."""
    return np.array(list(itertools.product((1, -1), repeat=qubits)))


def _fluctuating(energies: np.ndarray, variance: float, state: np.ndarray) -> np.ndarray:
    """The mean of exp(−iθH) ρ exp(iθH), for a diagonal H and a normal θ that changes from shot to shot."""
    return state * np.exp(-variance * np.subtract.outer(energies, energies) ** 2 / 2)


def _on_each(kraus_at: Callable[[float], list]) -> Callable:
    """Noise on each qubit, at rates that differ by a factor of about two."""

    def noise(ideal: np.ndarray, qubits: range, rng: np.random.Generator) -> Noisy:
        shares = np.exp(0.5 * rng.normal(size=len(qubits)))

        def noisy(strength: float) -> np.ndarray:
            state = ideal
            for qubit, share in zip(qubits, shares, strict=True):
                state = _apply(kraus_at(strength * share), qubit, state)
            return state

        return noisy

    return noise


dephasing = _on_each(lambda rate: _flips([Z], rate))
decay = _on_each(_decay)
relaxation = _on_each(lambda rate: [a @ b for a in _decay(rate) for b in _flips([Z], rate / 4)])
depolarising = _on_each(lambda rate: _flips(PAULIS[1:], rate))


def tilted_dephasing(ideal: np.ndarray, qubits: range, rng: np.random.Generator) -> Noisy:
    """Each qubit dephases about an axis of its own, as after a last layer of one-qubit gates."""
    turn = reduce(np.kron, [stats.unitary_group.rvs(2, random_state=rng) for _ in qubits])
    turned = dephasing(_apply([turn.conj().T], qubits[0], ideal), qubits, rng)
    return lambda strength: _apply([turn], qubits[0], turned(strength))


def collective_dephasing(ideal: np.ndarray, qubits: range, rng: np.random.Generator) -> Noisy:
    """One magnetic field fluctuates for all qubits, as in an ion trap."""
    energies = _signs(qubits.stop)[:, qubits.start :].sum(axis=1)
    return lambda strength: _fluctuating(energies, strength, ideal)


def crosstalk(ideal: np.ndarray, qubits: range, rng: np.random.Generator) -> Noisy:
    """A ZZ coupling between each pair of neighbours fluctuates."""
    signs = _signs(qubits.stop)

    def noisy(strength: float) -> np.ndarray:
        state = ideal
        for qubit in qubits[:-1]:
            state = _fluctuating(signs[:, qubit] * signs[:, qubit + 1], strength, state)
        return state

    return noisy


def over_rotation(ideal: np.ndarray, qubits: range, rng: np.random.Generator) -> Noisy:
    """Each qubit turns by a fixed, wrong angle, and depolarises too."""
    axes, blurred = rng.normal(size=(len(qubits), 3)), depolarising(ideal, qubits, rng)

    def noisy(strength: float) -> np.ndarray:
        turns = [linalg.expm(-0.5j * np.sqrt(strength) * np.tensordot(axis, PAULIS[1:], 1)) for axis in axes]
        return _apply([reduce(np.kron, turns)], qubits[0], blurred(strength / 2))

    return noisy


def white(ideal: np.ndarray, qubits: range, rng: np.random.Generator) -> Noisy:
    """Some of the maximally mixed state."""
    return lambda strength: np.exp(-strength) * ideal - np.expm1(-strength) * np.eye(len(ideal)) / len(ideal)


def admixture(ideal: np.ndarray, qubits: range, rng: np.random.Generator) -> Noisy:
    """Now and then one of two unrelated unitaries follows, which leaves rank 3."""
    faults = stats.unitary_group.rvs(2 ** len(qubits), size=2, random_state=rng)
    return lambda strength: _apply(_flips(faults, strength), qubits[0], ideal)


def noisy_inputs(ideal: np.ndarray, qubits: range, rng: np.random.Generator) -> Noisy:
    """The qubits dephase before a gate, which spreads the errors."""
    return dephasing(ideal, range(qubits.start), rng)


def _ket(name: str, qubits: int, rng: np.random.Generator) -> np.ndarray:
    signs = _signs(qubits)
    if name == "GHZ":
        return 1.0 * (np.abs(signs.sum(axis=1)) == qubits)
    if name == "W":
        return 1.0 * (signs.sum(axis=1) == qubits - 2)
    if name == "cluster":
        return (-1.0) ** ((signs[:, 1:] < 0) & (signs[:, :-1] < 0)).sum(axis=1)
    return _random_ket(2**qubits, rng)


def _unitary(name: str, qubits: int, rng: np.random.Generator) -> np.ndarray:
    if name == "random":
        return stats.unitary_group.rvs(2**qubits, random_state=rng)
    return {"CZ": CZ, "CNOT": CNOT, "H": HADAMARD, "Toffoli": np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]}[name]


def _circuit(name: str, qubits: int, rng: np.random.Generator) -> Noisy:
    """Each two-qubit gate is followed by depolarising noise on its pair, which the later gates spread."""
    if name == "GHZ":
        gates = [(0, CNOT @ np.kron(HADAMARD, ONE)), *((qubit, CNOT) for qubit in range(1, qubits - 1))]
    else:
        gates = [(qubit, _unitary("random", 2, rng)) for qubit in 2 * list(range(qubits - 1))]

    def noisy(strength: float) -> np.ndarray:
        state = projector(np.eye(2**qubits)[0])
        for qubit, gate in gates:
            state = _apply([each @ gate for each in _flips(PAIRS[1:], strength)], qubit, state)
        return state

    return noisy


def _driven(name: str, qubits: int, rng: np.random.Generator) -> Noisy:
    """The qubits decay and dephase while a constant Hamiltonian makes the gate: Lindblad's equation."""
    dim, identity = 2**qubits, np.eye(2**qubits)
    drive = linalg.logm(_unitary(name, qubits, rng).astype(complex))
    turning, losing = np.kron(drive, identity) + np.kron(identity, drive.conj()), 0
    for qubit, local in itertools.product(range(qubits), (LOWERING, Z / 2)):
        jump = np.kron(np.kron(np.eye(2**qubit), local), np.eye(dim // 2 ** (qubit + 1))) * rng.uniform(0.7, 1.3)
        square = jump.T @ jump
        losing = losing + np.kron(jump, jump) - (np.kron(square, identity) + np.kron(identity, square)) / 2

    def noisy(strength: float) -> np.ndarray:
        transfer = linalg.expm(turning + strength * losing).reshape(4 * [dim])
        return transfer.transpose(2, 0, 3, 1).reshape(dim**2, dim**2) / dim

    return noisy


KINDS = {
    "dephasing": dephasing,
    "decay": decay,
    "relaxation": relaxation,
    "depolarising": depolarising,
    "white": white,
    "tilted dephasing": tilted_dephasing,
    "collective dephasing": collective_dephasing,
    "crosstalk": crosstalk,
    "over-rotation": over_rotation,
    "admixture": admixture,
    "noisy inputs": noisy_inputs,
}
PROCESSES = {"noisy circuit": _circuit, "decay during the gate": _driven}


@dataclass(frozen=True)
class Family:
    """An ideal state or gate, and a kind of noise."""

    ideal: str
    noise: str
    is_gate: bool = False

    @property
    def name(self) -> str:
        return f"{self.ideal}{' gate' if self.is_gate else ''}, {self.noise}"

    def draw(self, qubits: int, infidelity: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The ideal state, and a true one with just this infidelity."""
        if self.noise in PROCESSES:
            noisy = PROCESSES[self.noise](self.ideal, qubits, rng)
        elif self.is_gate:
            choi = projector(_unitary(self.ideal, qubits, rng).T.ravel())
            noisy = KINDS[self.noise](choi, range(qubits, 2 * qubits), rng)
        else:
            noisy = KINDS[self.noise](projector(_ket(self.ideal, qubits, rng)), range(qubits), rng)
        ideal = noisy(0)

        def excess(strength: float) -> float:
            return 1 - np.vdot(ideal, noisy(strength)).real - infidelity

        enough = next(strength for strength in infidelity * 2.0 ** np.arange(-3, 12) if excess(strength) > 0)
        return ideal, noisy(optimize.brentq(excess, 0, enough, rtol=1e-4))


# The default prior has terms for the first four kinds of noise of the states, and the first three of the gates.
STATES = (
    Family("GHZ", "dephasing"),
    Family("W", "relaxation"),
    Family("cluster", "depolarising"),
    Family("random", "white"),
    Family("W", "tilted dephasing"),
    Family("cluster", "collective dephasing"),
    Family("cluster", "crosstalk"),
    Family("GHZ", "over-rotation"),
    Family("GHZ", "noisy circuit"),
    Family("random", "admixture"),
)
GATES = (
    Family("CZ", "dephasing", True),
    Family("CNOT", "relaxation", True),
    Family("random", "white", True),
    Family("CNOT", "noisy inputs", True),
    Family("CNOT", "decay during the gate", True),
    Family("CZ", "crosstalk", True),
    Family("CZ", "over-rotation", True),
)
