"""Channel forms, against their definitions, on complex channels that are not unital."""

import numpy as np
import pytest
from oracles import PAULI, apply_kraus, choi_state, ginibre, kron, projector, random_states, words

from fasttomo import channels

FORMS = [
    (getattr(channels, f"to_{form}"), getattr(channels, f"from_{form}")) for form in ("choi", "ptm", "chi", "kraus")
]


def random_kraus(seed, dim, rank=3):
    return np.linalg.qr(ginibre(np.random.default_rng(seed), rank * dim, dim))[0].reshape(rank, dim, dim)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_transfer_and_process_matrices_follow_their_definitions(qubits):
    dim = 2**qubits
    kraus = random_kraus(1, dim)
    paulis = np.array([kron([PAULI[letter] for letter in word]) for word in words("IXYZ", qubits)])
    transfer = np.einsum("iab,jba->ij", paulis, [apply_kraus(kraus, pauli) for pauli in paulis]) / dim
    amplitudes = np.einsum("mab,kba->mk", paulis, kraus) / dim
    assert_close(channels.to_ptm(choi_state(kraus)), transfer)
    assert_close(channels.to_chi(dim * choi_state(kraus)), amplitudes @ amplitudes.conj().T)


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize(("there", "back"), FORMS)
def test_round_trips_alone_and_in_stacks(dim, there, back):
    stack = np.array([choi_state(random_kraus(rank, dim, rank)) for rank in (1, 2, 3)])
    assert_close(back(there(stack)), stack)
    assert_close(back(there(stack[1])), stack[1])
    assert_close(back(there(stack[:1])), stack[:1])


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_kraus_operators_and_apply(dim):
    kraus = random_kraus(2, dim)
    states = random_states(np.random.default_rng(2), 5, dim)
    choi = choi_state(kraus)
    outputs = apply_kraus(kraus, states)
    assert_close(channels.from_kraus(list(kraus)), choi)
    assert_close(channels.to_choi(choi), dim * choi)
    assert channels.to_kraus(choi).shape == kraus.shape
    assert_close(apply_kraus(channels.to_kraus(choi), states), outputs)
    assert_close(channels.apply(choi, states), outputs)
    assert_close(channels.apply([choi] * 5, states), outputs)
    assert_close(channels.apply([choi] * 2, states[0]), outputs[[0, 0]])


def test_a_four_by_four_matrix_is_told_by_what_it_is():
    unitary = random_kraus(3, 4, 1)[0]
    assert_close(channels.to_choi(unitary), 4 * choi_state([unitary]))
    assert_close(channels.to_choi([unitary, np.eye(4)])[1], 4 * choi_state([np.eye(4)]))
    assert_close(channels.to_ptm(np.eye(4)), np.eye(16))
    assert_close(channels.to_ptm(np.eye(4) / 2), np.diag([1, 0, 0, 0]))


def test_names():
    assert_close(channels.apply("cnot", "10"), projector("11"))
    assert_close(channels.apply("SH", "+0"), projector("R+"))
    assert_close(channels.to_ptm("identity", dim=3), np.eye(9))


def test_objects_of_other_packages_keep_their_qubits():
    info = pytest.importorskip("qiskit.quantum_info")
    qutip = pytest.importorskip("qutip")
    kraus = random_kraus(4, 2)
    on_first = info.Kraus([np.kron(np.eye(2), operator) for operator in kraus])
    assert_close(channels.to_choi(on_first), 4 * choi_state([np.kron(operator, np.eye(2)) for operator in kraus]))
    assert_close(channels.from_kraus([qutip.Qobj(operator) for operator in kraus]), choi_state(kraus))
    with pytest.raises(ValueError, match="ptm must be an array"):
        channels.from_ptm(info.PTM(on_first))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: channels.to_ptm("identity"), "give dim"),
        (lambda: channels.to_ptm("cnto"), "unknown gate"),
        (lambda: channels.to_ptm("cnot", dim=2), "'cnot' is a gate of 2 qubits, but the system is of 1 qubit$"),
        (lambda: channels.apply("x", "phi+"), r"'phi\+' is a state of 2 qubits, but the system is of 1 qubit$"),
        (lambda: channels.apply(np.eye(3), "ghz"), "'ghz' is a state of qubits, but the system is of dimension 3"),
        (lambda: channels.to_ptm(np.eye(4), dim=2), "trace 1 or 2"),
        (lambda: channels.to_ptm(np.ones((2, 2))), "must be unitary"),
        (lambda: channels.to_ptm(np.ones((2, 3))), "square matrix"),
        (lambda: channels.to_ptm(random_kraus(0, 2)), r"channel\[0\] must be unitary"),
        (lambda: channels.to_chi(np.diag([1, 0, 0, 0])), "preserves the trace"),
        (lambda: channels.from_ptm(np.diag([1, 1, -1, 1])), "must be positive"),
        (lambda: channels.from_ptm(2 * np.eye(4)), "trace 1"),
        (lambda: channels.from_ptm(1j * np.eye(4)), "must be real"),
        (lambda: channels.from_chi(np.diag([2, 0, 0, 0])), "trace 1"),
        (lambda: channels.from_choi(np.eye(3)), "d²×d²"),
        (lambda: channels.from_kraus([np.eye(2), np.eye(2)]), "trace 1"),
        (lambda: channels.from_kraus(np.eye(2)), "kraus must have shape"),
        (lambda: channels.apply("x", np.eye(3) / 3), "dimension 2"),
        (lambda: channels.apply([np.eye(2)] * 2, [np.eye(2) / 2] * 3), "equally long"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
