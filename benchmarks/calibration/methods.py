"""The default prior beside other priors and the bootstrap, on small and nearly pure states and gates."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

import fasttomo as ft
from fasttomo import priors

from .bootstrap import bootstrap, effects_of
from .cells import target
from .runner import repeat

SHOTS, LEVEL = 500, 0.9
DEFAULT, GINIBRE, BURES, PERCENTILE, BASIC = METHODS = (
    "Default",
    "Ginibre or BCSZ",
    "Bures",
    "Bootstrap, percentile",
    "Bootstrap, basic",
)


def _on_each_qubit(kraus: list, qubits: int) -> np.ndarray:
    return reduce(np.kron, [np.array(kraus)] * qubits)


def white(qubits: int) -> np.ndarray:
    """3% of the maximally mixed state. Like the other noises, it is given by its Kraus operators."""
    dim = 2**qubits
    return np.array([np.sqrt(0.97) * np.eye(dim), *np.sqrt(0.03 / dim) * np.eye(dim**2).reshape(-1, dim, dim)])


def dephasing(qubits: int) -> np.ndarray:
    """Each qubit loses 3% of its coherence."""
    return _on_each_qubit([np.sqrt(0.985) * np.eye(2), np.sqrt(0.015) * np.diag([1, -1])], qubits)


def damping(qubits: int) -> np.ndarray:
    """Each qubit decays with a probability of 3%."""
    return _on_each_qubit([np.diag([1, np.sqrt(0.97)]), [[0, np.sqrt(0.03)], [0, 0]]], qubits)


def admixture(qubits: int) -> np.ndarray:
    """The first qubit is flipped with a probability of 3%, which leaves rank 2."""
    return np.kron([np.sqrt(0.97) * np.eye(2), np.sqrt(0.03) * np.eye(2)[::-1]], np.eye(2 ** (qubits - 1)))


@dataclass(frozen=True)
class Source:
    """An ideal state or gate, followed by noise."""

    qubits: int
    is_gate: bool
    noise: Callable[[int], np.ndarray]

    @property
    def name(self) -> str:
        return f"{self.qubits}-qubit {'gate' if self.is_gate else 'state'}, {self.noise.__name__}"

    @property
    def inputs(self) -> int:
        return 2**self.qubits if self.is_gate else 1

    def ideals(self) -> list[np.ndarray]:
        """The GHZ state or the Hadamard gate, and one without symmetry."""
        dim = 2**self.qubits
        ket = np.array([1, 1, 1, -1]) if self.is_gate else np.eye(dim)[0] + np.eye(dim)[-1]
        return [np.outer(ket, ket) / (ket @ ket), target(dim, self.is_gate)]

    def noisy(self, ideal: np.ndarray) -> np.ndarray:
        kraus = np.kron(np.eye(self.inputs), self.noise(self.qubits))
        return (kraus @ ideal @ kraus.swapaxes(1, 2)).sum(axis=0)

    def settings(self) -> list:
        bases = list(map("".join, itertools.product("XYZ", repeat=self.qubits)))
        return list(itertools.product("01+R", bases)) if self.is_gate else bases

    def priors(self) -> dict[str, priors.Prior]:
        dim = 2**self.qubits
        if self.is_gate:
            return {DEFAULT: priors.Decohered(priors.PowerLawChannel(dim)), GINIBRE: priors.BCSZ(dim)}
        affordable = {BURES: priors.Bures(dim)} if self.qubits == 2 else {}
        return {DEFAULT: priors.Decohered(priors.PowerLaw(dim)), GINIBRE: priors.Ginibre(dim), **affordable}


NOISES = (white, dephasing, damping, admixture)
STATES = [Source(qubits, False, noise) for qubits in (2, 3) for noise in NOISES]
GATES = [Source(1, True, noise) for noise in NOISES]


def _trial(source: Source, methods: tuple[str, ...], rng: np.random.Generator) -> list[tuple[float, ...]]:
    def fidelity(states: np.ndarray) -> np.ndarray:
        return np.einsum("...ij,ji->...", states, ideal).real

    ideal, settings = source.ideals()[rng.integers(2)], source.settings()
    truth = source.noisy(ideal)
    apparatus = ft.simulate.Apparatus(truth, source.priors()[DEFAULT], rng=rng)
    counts = np.array([apparatus.measure(setting, SHOTS) for setting in settings])
    data, found = ft.Data.from_counts(dict(zip(settings, counts, strict=True))), {}
    for method, prior in source.priors().items():
        if method in methods:
            estimate = ft.fit(data, prior, rng=rng).fidelity(ideal)
            found[method] = estimate.mean, *estimate.interval(LEVEL)
    if PERCENTILE in methods or BASIC in methods:
        best, others = map(fidelity, bootstrap(np.array(list(map(effects_of, settings))), counts, source.inputs, rng))
        low, high = np.quantile(others, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])
        found |= {PERCENTILE: (best, low, high), BASIC: (2 * best - others.mean(), 2 * best - high, 2 * best - low)}
    return [found.get(method, (np.nan,) * 3) - fidelity(truth) for method in methods]


def fidelity_errors(
    source: Source, runs: int, methods: tuple[str, ...] = METHODS, mapper: Callable = map
) -> np.ndarray:
    """The estimate and its interval's two ends, less the true fidelity: (methods, runs, 3). NaN where not run."""
    return repeat(partial(_trial, source, methods), source.name, runs, mapper).swapaxes(0, 1)


def coverage(errors: np.ndarray) -> float:
    """The share of runs (runs, 3) whose interval holds the truth."""
    return float(np.mean((errors[:, 1] <= 0) & (errors[:, 2] >= 0)))


def summary(errors: np.ndarray) -> str:
    """The coverage and the bias of one method's runs."""
    errors = errors[~np.isnan(errors[:, 0])]
    return f"{coverage(errors):.1%}, {errors[:, 0].mean():+.4f}" if len(errors) else "–"
