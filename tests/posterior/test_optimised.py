"""Quantities with a choice in them, which is made once, on the mean."""

import numpy as np
import pytest
from oracles import ginibre, kron, pauli_counts, process_counts, projector

import fasttomo as ft

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def turn(phases):
    return kron([np.diag([1, np.exp(1j * phase)]) for phase in phases])


def fitted(rng, ket, shots=1000, noise=0.1, **options):
    state = (1 - noise) * projector(ket) + noise * np.eye(len(ket)) / len(ket)
    return ft.fit(ft.Data.from_counts(pauli_counts(rng, state, shots)), rng=rng, systematics=None, **options)


def test_chsh_is_the_expectation_of_its_settings_and_the_best_for_the_mean():
    rng = np.random.default_rng(0)
    frame = kron(np.linalg.qr(ginibre(rng, 2, 2, 2))[0])
    state = (np.eye(4) + sum(t * np.kron(p, p) for t, p in zip([0.6, -0.3, 0.5], PAULIS, strict=True))) / 4
    posterior = ft.fit(ft.Data.from_counts(pauli_counts(rng, frame @ state @ frame.conj().T, 5000)), rng=0)
    value, settings = posterior.chsh()
    (a0, a1), (b0, b1) = np.tensordot(settings, PAULIS, 1)
    assert np.linalg.norm(settings, axis=2) == pytest.approx(1)
    assert value.samples == pytest.approx(posterior.expectation(np.kron(a0, b0 + b1) + np.kron(a1, b0 - b1)).samples)
    t = np.array([[posterior.expectation(a + b).mean for b in "XYZ"] for a in "XYZ"])
    assert value.mean == pytest.approx(2 * np.linalg.eigvalsh(t.T @ t)[1:].sum() ** 0.5)  # the Horodeckis' formula


def test_chsh_intervals_hold_a_werner_state_s_value():
    """Maximising in each particle would hold it in about a quarter of the runs, and on the bare mean in three."""
    rng, runs = np.random.default_rng(1), 40
    bell = np.array([1, 0, 0, 1]) / 2**0.5
    values = [fitted(rng, bell, 2000, n_particles=300).chsh().value for _ in range(runs)]
    assert abs(np.mean([(value.mean - 0.9 * 8**0.5) / value.std for value in values])) < 5 / runs**0.5
    intervals = np.array([value.interval() for value in values])
    held = ((intervals[:, 0] < 0.9 * 8**0.5) & (intervals[:, 1] > 0.9 * 8**0.5)).sum()
    assert held > 0.95 * runs - 5 * (runs * 0.95 * 0.05) ** 0.5


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (ginibre(np.random.default_rng(0), 8), [0.4, -1.3, np.pi]),  # the last lies on the cut
        ([1, 0, 0, 0, 0, 0, 0, 1], [0.4 - 1.3 + np.pi, 0, 0]),
        ([0, 1, 1, 0, 1, 0, 0, 0], [0.4 - np.pi, -1.3 + np.pi, 0]),
        ([0, 0, 0, 0, 1, 0, 1j, 0], [0, -1.3, 0]),
        ([0, 0, 0, 1, 0, 0, 0, 0], [0, 0, 0]),
    ],
)
def test_phases_are_found_and_put_on_the_first_qubits(target, expected):
    ket = target / np.linalg.norm(target)
    posterior = fitted(np.random.default_rng(2), turn([0.4, -1.3, np.pi]) @ ket, n_particles=400)
    fidelity, phases = posterior.fidelity_up_to_phases(ket)
    assert abs(fidelity.mean - (0.9 + 0.1 / 8)) < 4 * fidelity.std < 0.05
    assert (np.abs(np.angle(np.exp(1j * (phases.mean - expected)))) <= 4 * phases.std).all()
    assert ((phases.std > 0) == np.array(expected, bool)).all()
    assert phases.std.max() < 0.05
    assert fidelity.samples == pytest.approx(posterior.fidelity(turn(phases.mean) @ ket).samples, abs=1e-4)


def test_a_gate_s_phases_come_after_it():
    rng = np.random.default_rng(3)
    gate = np.linalg.qr(ginibre(rng, 4, 4))[0]
    counts = process_counts(rng, (turn([0.7, -2]) @ gate)[None], 300)
    fidelity, phases = ft.fit(ft.Data.from_counts(counts), n_particles=300, rng=0).fidelity_up_to_phases(gate)
    assert fidelity.mean > 0.99
    assert (np.abs(phases.mean - [0.7, -2]) < 4 * phases.std).all()


def test_refusals(three_qubits, unmeasured):
    with pytest.raises(ValueError, match="chsh needs a state of two qubits"):
        three_qubits[1].chsh()
    with pytest.raises(ValueError, match="pure state or a unitary"):
        three_qubits[1].fidelity_up_to_phases(np.eye(8) / 8)
    with pytest.raises(ValueError, match="needs qubits"):
        unmeasured(ft.priors.Ginibre(3), n_particles=100).fidelity_up_to_phases([1, 0, 0])
