"""Posteriors that several files share."""

import numpy as np
import pytest
from oracles import ginibre, noisy_pure_state, pauli_counts, process_counts

import fasttomo as ft


@pytest.fixture(scope="session")
def three_qubits():
    """A complex ket without symmetry, and the posterior of a noisy copy."""
    rng = np.random.default_rng(1)
    ket, state = noisy_pure_state(rng, 8)
    return ket, ft.fit(ft.Data.from_counts(pauli_counts(rng, state, 200)), rng=1)


@pytest.fixture(scope="session")
def damped_gate():
    """A complex unitary, the Kraus operators of it followed by damping, and their posterior."""
    rng = np.random.default_rng(2)
    unitary = np.linalg.qr(ginibre(rng, 2, 2))[0]
    kraus = np.array([[[1, 0], [0, 0.8**0.5]], [[0, 0.2**0.5], [0, 0]]]) @ unitary
    return unitary, kraus, ft.fit(ft.Data.from_counts(process_counts(rng, kraus, 2000)), rng=2)


@pytest.fixture(scope="session")
def unmeasured():
    """Makes the posterior of no counts, which is the prior."""

    def posterior(prior, **options):
        preparations = [np.eye(prior.dim)[0]] if prior.is_channel else None
        return ft.fit(ft.Data.from_effects([[np.eye(prior.dim)]], [[0]], preparations), prior, rng=0, **options)

    return posterior
