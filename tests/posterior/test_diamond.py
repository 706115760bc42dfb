"""The diamond distance, against closed forms and a semidefinite program."""

import numpy as np
import pytest
from oracles import choi_state, ginibre

import fasttomo as ft
from fasttomo._operators.diamond import diamond_distances


def random_channel(rng, dim, rank):
    return choi_state(np.linalg.qr(ginibre(rng, dim * rank, dim))[0].reshape(rank, dim, dim))


@pytest.mark.parametrize(
    ("dim", "ranks", "expected"),
    [(2, (2, 1), 0.2152942), (2, (4, 3), 0.1680849), (3, (2, 2), 0.2990630), (4, (3, 1), 0.3), (4, (2, 5), 0.2919519)],
)
def test_the_values_of_a_semidefinite_program(dim, ranks, expected):
    """They are those of `compiled_program` in benchmarks/diamond.py."""
    rng = np.random.default_rng(dim)
    other, target = (random_channel(rng, dim, rank) for rank in ranks)
    assert diamond_distances((0.3 * other + 0.7 * target)[None], target) == pytest.approx([expected], abs=5.1e-5)


@pytest.mark.parametrize("dim", [2, 3, 4, 8])
def test_unitaries_differ_by_the_arc_of_their_eigenvalues(dim):
    """The best input has rank 2, so beyond a qubit the optimum is on the boundary."""
    rng = np.random.default_rng(0)
    frame, gate = np.linalg.qr(ginibre(rng, 2, dim, dim))[0]
    angles = rng.uniform(-1, 1, (6, dim)) * np.array([0, 1e-6, 1e-3, 0.1, 1, 1.5])[:, None]
    chois = np.array([choi_state([gate @ (frame * np.exp(1j * row)) @ frame.conj().T]) for row in angles])
    expected = np.sin(np.ptp(angles, axis=1) / 2)
    errors = np.abs(diamond_distances(chois, choi_state([gate])) - expected)
    assert (errors <= np.clip(1e-3 * expected, 1e-11, 5e-5)).all()


def test_damping_is_as_far_from_the_identity_as_its_rate():
    rates = np.array([1e-4, 0.2, 0.9, 1])
    chois = np.array([choi_state(np.array([[[1, 0], [0, (1 - g) ** 0.5]], [[0, g**0.5], [0, 0]]])) for g in rates])
    assert diamond_distances(chois, choi_state([np.eye(2)])) == pytest.approx(rates, abs=5e-5, rel=0)


def test_a_posterior(damped_gate, three_qubits):
    unitary, kraus, posterior = damped_gate
    distance = posterior.diamond_distance(unitary)
    assert abs(distance.mean - 0.2) < 4 * distance.std < 0.1
    for target in unitary, ft.channels.from_kraus(kraus):
        found, between_states = posterior.diamond_distance(target).samples, posterior.trace_distance(target).samples
        assert ((between_states <= found + 1e-12) & (found <= 2 * between_states)).all()
    with pytest.raises(ValueError, match="diamond_distance needs a channel"):
        three_qubits[1].diamond_distance("ghz")
