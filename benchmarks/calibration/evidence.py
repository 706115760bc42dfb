"""Is the error of the log evidence honest?"""

from collections.abc import Callable
from functools import partial

import numpy as np

import fasttomo as ft
from benchmarks.problems import pauli_data

from .runner import repeat

SEEDS = {1: 40, 2: 40, 3: 20, 4: 12, 5: 8, 6: 5}  # by the number of qubits


def _trial(qubits: int, rng: np.random.Generator) -> tuple[float, float]:
    posterior = ft.fit(pauli_data(qubits), rng=rng)
    return posterior.log_evidence, posterior.log_evidence_error


def scatter_and_claim(qubits: int, seeds: int, mapper: Callable = map) -> tuple[float, float]:
    """The deviation of one data set's log evidence over seeds, and the root mean square of its claimed error."""
    values, errors = repeat(partial(_trial, qubits), f"evidence {qubits}", seeds, mapper).T
    return values.std(ddof=1), np.sqrt(np.mean(errors**2))
