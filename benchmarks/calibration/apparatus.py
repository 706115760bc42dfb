"""Do the error bars hold on an apparatus that is a little off? The errors are simulated here, not by the library."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np

import fasttomo as ft
from fasttomo import priors
from fasttomo._operators.basis import basis_for
from fasttomo.priors._decohered import default_prior

from . import optics
from .cells import target
from .runner import repeat

LEVEL = 0.9
PARTICLES = 512  # enough for the ends of an interval
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
AXES = dict(zip("XYZ", np.eye(3), strict=True))
KETS = dict(zip("DARLHV", np.kron(np.eye(3), [[1], [-1]]), strict=True))
FLIPS = 0.02, 0.05  # those that are declared


def _projector(vector: np.ndarray) -> np.ndarray:
    return (np.eye(2) + np.tensordot(vector, PAULIS, 1)) / 2


def _tilted(vectors: dict, deviation: float, rng: np.random.Generator) -> dict:
    steps = {name: deviation * rng.normal(size=3) for name in vectors}
    moved = {name: n + steps[name] - n * (n @ steps[name]) for name, n in vectors.items()}
    return {name: n / np.linalg.norm(n) for name, n in moved.items()}


def _confusion(up: float, down: float) -> np.ndarray:
    return np.array([[1 - up, down], [up, 1 - down]])


@dataclass(frozen=True)
class Case:
    """Truths from the default prior, and errors from the model that the fit is told of."""

    qubits: int
    kind: str  # "bases", "photons" or "channel"
    errors: dict = field(default_factory=dict)
    calibration: int = 0  # shots of all zeros, and of all ones
    shots: int = 2000

    @property
    def name(self) -> str:
        system = f"{self.qubits}-qubit channel" if self.kind == "channel" else f"{self.qubits}-qubit {self.kind}"
        told = [f"{name}={size}" for name, size in self.errors.items()]
        return f"{system}, {', '.join(told) or f'calibration of {self.calibration:,}'}"

    @property
    def prior(self) -> priors.Prior:
        return default_prior(basis_for(2**self.qubits, self.kind == "channel"))

    def _size(self, name: str, rng: np.random.Generator) -> float:
        size = self.errors.get(name, 0)
        return 0.01 * np.exp(1.5 * rng.normal()) if size == "learn" else size

    def data(self, truth: np.ndarray, rng: np.random.Generator) -> ft.Data:
        """With scatter, a count is φ times that of 1/φ as many shots. A learned φ is drawn from 1 to 100."""
        scatter = self.errors.get("scatter", 1)
        scatter = round(100 ** rng.random()) if scatter == "learn" else scatter
        sizes = {name: self._size(name, rng) for name in ("angles", "preparations", "efficiency", "readout")}
        return (self._photons if self.kind == "photons" else self._bases)(truth, sizes, scatter, rng)

    def _photons(self, truth: np.ndarray, sizes: dict, scatter: int, rng: np.random.Generator) -> ft.Data:
        analysers = [
            {name: _projector(n) * np.exp(sizes["efficiency"] * rng.normal()) for name, n in kets.items()}
            for kets in (_tilted(KETS, sizes["angles"], rng) for _ in range(self.qubits))
        ]
        labels = list(map("".join, itertools.product(KETS, repeat=self.qubits)))
        means = [self.shots * np.vdot(reduce(np.kron, map(dict.get, analysers, each)), truth).real for each in labels]
        counts = scatter * rng.poisson(np.maximum(means, 0) / scatter)
        return ft.Data.from_projectors(dict(zip(labels, counts, strict=True)))

    def _bases(self, truth: np.ndarray, sizes: dict, scatter: int, rng: np.random.Generator) -> ft.Data:
        qubits, declared = self.qubits, [FLIPS] * self.qubits if sizes["readout"] else None
        odds = np.divide(FLIPS, np.subtract(1, FLIPS)) * np.exp(sizes["readout"] * rng.normal(size=(qubits, 2)))
        flips = rng.uniform(0.01, 0.1, (qubits, 2)) if self.calibration else odds / (1 + odds) * bool(declared)
        confusion = reduce(np.kron, itertools.starmap(_confusion, flips))
        detected = reduce(np.kron, np.exp(sizes["efficiency"] * rng.normal(size=(qubits, 2))))
        analysers = [_tilted(AXES, sizes["angles"], rng) for _ in range(qubits)]
        states = {None: truth}
        if self.kind == "channel":
            sent = _tilted(KETS, sizes["preparations"], rng)
            states = {
                key: 2 * np.einsum("ij,iajb->ab", _projector(n), truth.reshape([2] * 4)) for key, n in sent.items()
            }
        counts = {}
        for (sent, state), basis in itertools.product(
            states.items(), map("".join, itertools.product(AXES, repeat=qubits))
        ):
            effects = reduce(
                np.kron, (np.array([_projector(n), _projector(-n)]) for n in map(dict.get, analysers, basis))
            )
            probabilities = detected * (confusion @ np.einsum("kij,ji->k", effects, state).real.clip(0))
            counts[(sent, basis) if sent else basis] = scatter * rng.multinomial(
                self.shots // scatter, probabilities / probabilities.sum()
            )
        calibration = {bit * qubits: rng.multinomial(self.calibration, confusion[:, -int(bit)]) for bit in "01"}
        return ft.Data.from_counts(counts, declared, calibration=calibration if self.calibration else None)


def cases() -> Iterator[Case]:
    """Each model, declared and learned, on each system."""
    for qubits, kind in ((1, "bases"), (2, "bases"), (3, "bases"), (1, "channel")):
        for errors in ({"angles": 0.03}, {"angles": "learn"}, {"efficiency": 0.05}, {"readout": 0.3}):
            yield Case(qubits, kind, errors)
        yield Case(qubits, kind, {"scatter": 10}, shots=20_000)
        yield from (Case(qubits, kind, calibration=shots) for shots in (200, 1000, 5000))
    yield from (Case(1, "channel", {"preparations": size}) for size in (0.03, "learn"))
    for qubits in (1, 2, 3):
        yield Case(qubits, "photons", {"angles": 0.03, "efficiency": 0.03})
        yield Case(qubits, "photons", {"angles": "learn", "efficiency": "learn"})
    for qubits, kind in ((1, "photons"), (2, "bases"), (3, "bases"), (1, "channel")):
        yield Case(qubits, kind, {"scatter": "learn"}, shots=100_000)


def _held(estimate: ft.Estimate, truth: float) -> bool:
    low, high = estimate.interval(LEVEL)
    return low <= truth <= high


def _modelled_trial(case: Case, rng: np.random.Generator) -> list[float]:
    truth = case.prior.sample(1, rng)[0]
    data, pure = case.data(truth, rng), target(2**case.qubits, case.kind == "channel")
    posterior = ft.fit(data, systematics=ft.Systematics(**case.errors), n_particles=PARTICLES, rng=rng)
    return [
        _held(posterior.fidelity(pure), np.vdot(pure, truth).real),
        _held(posterior.purity(), np.vdot(truth, truth).real),
        not posterior.diagnostics.converged,
    ]


def modelled(case: Case, trials: int, mapper: Callable = map) -> np.ndarray:
    """The coverage of the fidelity and of the purity, and the share not converged."""
    return repeat(partial(_modelled_trial, case), case.name, trials, mapper).mean(axis=0)


def score(coverage: float, trials: int) -> float:
    """How many standard errors a coverage is from the level."""
    return (coverage - LEVEL) / np.sqrt(LEVEL * (1 - LEVEL) / trials)


SOURCES = "random 2-qubit", "Bell", "GHZ"
_EXCESS = 5, 50  # the deviances that are kept, as multiples of the expected one


def _physical_trial(fault: optics.Fault, source: str, rng: np.random.Generator) -> list[float]:
    dim = 8 if source == "GHZ" else 4
    ket = np.eye(dim)[[0, -1]].sum(axis=0) / np.sqrt(2)
    pure = priors.Haar(dim).sample(1, rng)[0] if source.startswith("random") else np.outer(ket, ket)
    noise = rng.uniform(0.02, 0.1)
    while True:
        data, mean = fault((1 - noise) * pure + noise * np.eye(dim) / dim, 0.01 * 30 ** rng.random(), rng)
        alone = ft.fit(data, systematics=None, n_particles=128, rng=rng)
        if _EXCESS[0] <= alone.diagnostics.deviance / alone.diagnostics.expected_deviance <= _EXCESS[1]:
            break
    estimate, truth = ft.fit(data, n_particles=PARTICLES, rng=rng).fidelity(pure), np.vdot(pure, mean).real
    return [_held(estimate, truth), _held(alone.fidelity(pure), truth), estimate.std**2, (estimate.mean - truth) ** 2]


def physical(fault: optics.Fault, source: str, trials: int, mapper: Callable = map) -> tuple[float, float, float]:
    """The default fit's coverage of the fidelity, that under shot noise, and the error bar over the real error."""
    results = repeat(partial(_physical_trial, fault, source), f"{fault.__name__} {source}", trials, mapper)
    held, alone, claimed, real = results.mean(axis=0)
    return held, alone, np.sqrt(claimed / real)
