"""Whole fits, small clouds, and the latency of an adaptive experiment."""

import time

import numpy as np
import pytest

import fasttomo as ft
from benchmarks.problems import duration, laboratory_state, pauli_data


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


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_latency(qubits, latencies):
    """2,000 particles under the default prior, and 300 chosen settings of 10 shots."""
    truth = laboratory_state(qubits)[1]
    updater = ft.Updater(ft.priors.PowerLaw(2**qubits), 2000, rng=0)
    apparatus, times = ft.simulate.Apparatus(truth, rng=0), {"choose": [], "update": []}

    def timed(name, *arguments):
        began = time.perf_counter()
        result = getattr(updater, name)(*arguments)
        times[name].append(time.perf_counter() - began)
        return result

    for _ in range(300):
        setting = timed("choose")
        timed("update", setting, apparatus.measure(setting, 10))
    for name, seconds in times.items():
        latencies.append([f"`{name}`", qubits, *map(duration, np.percentile(seconds, [50, 99, 100]))])
    assert np.linalg.norm(updater.posterior.mean - truth) < 0.15
