"""Whole fits, and small clouds."""

import pytest

import fasttomo as ft
from benchmarks.problems import laboratory_state, pauli_data


@pytest.mark.parametrize("qubits", [1, 3])
def test_fit(qubits, options, measure):
    data = pauli_data(qubits)
    posterior = measure(f"default fit, {qubits}q", lambda: ft.fit(data, rng=0, **options))
    fidelity = posterior.fidelity(laboratory_state(qubits)[0])
    assert fidelity.mc_error < fidelity.std / 20


def test_small_cloud(options, measure):
    def run():
        updater = ft.Updater(ft.priors.Ginibre(2), 200, rng=0, **options)
        for basis in "XYZ" * 20:
            updater.update(basis, [7, 3])
        return updater

    assert measure("60 updates, 200 particles, 1q", run).ess >= 100
