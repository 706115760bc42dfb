"""Tracking with both rates learned, on sources that move as the model says and on sources that do not.

The truths move by matrix arithmetic of their own, so that a fault in the library's motion cannot hide itself.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from scipy.linalg import expm
from scipy.stats import loguniform

import fasttomo as ft
from fasttomo._tracking.replay import Replay

from .noise import Family, projector
from .runner import mean_and_error, repeat

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LEVEL, NOISE, STRIDE = 0.9, 0.1, 5
RATES = loguniform(1e-6, 0.1)  # all that the live tracker is told


@dataclass(frozen=True)
class Case:
    """A random pure state or gate with 10% of white noise, and how it moves and is measured."""

    system: str
    motion: str
    diffusion: float = 0.0
    rotation: float = 0.0
    phase: Callable[[int], float] | None = None  # of the first qubit, at each step
    steps: int = 400
    shots: int = 100
    whole: bool = False  # whether a step has every setting, or the next one
    live: bool = False  # whether the filter is a `Tracker`, which learns the rates as it goes
    trials: int = 20
    axes: str = "XYZ"  # that are measured
    has_local_noise: bool = False  # a GHZ state whose qubits relax, under the default prior

    @property
    def name(self) -> str:
        return f"{self.system}, {self.motion}"

    @property
    def qubits(self) -> int:
        return int(self.system[0])

    @property
    def is_channel(self) -> bool:
        return "gate" in self.system

    @property
    def prior(self) -> ft.priors.Prior:
        prior = (ft.priors.PowerLawChannel if self.is_channel else ft.priors.PowerLaw)(2**self.qubits)
        return ft.priors.Decohered(prior) if self.has_local_noise else prior

    @property
    def settings(self) -> list:
        inputs, bases = (list(map("".join, itertools.product(s, repeat=self.qubits))) for s in ("01+R", self.axes))
        return list(itertools.product(inputs, bases)) if self.is_channel else bases


def sinusoid(step: int) -> float:
    return 0.3 * np.sin(2 * np.pi * step / 200)


def ramp(step: int) -> float:
    return 0.002 * step


def jump(step: int) -> float:
    return 2.0 * (step >= 200)


def cases() -> Iterator[Case]:
    for system, rate, many, few in (
        ("2 qubits", 0.002, 60, 24),
        ("1-qubit gate", 0.002, 60, 24),
        ("3 qubits", 0.001, 30, 20),
    ):
        yield Case(system, "diffusion", diffusion=rate, trials=many)
        yield Case(system, "rotation", rotation=0.01, trials=many)
        yield Case(system, "both", diffusion=rate, rotation=0.02, trials=many)
        yield Case(system, "sinusoidal phase", phase=sinusoid, trials=few)
        yield Case(system, "steady over-rotation", phase=ramp, trials=few)
        yield Case(system, "jump", rotation=0.01, phase=jump, trials=few)
        yield Case(system, "static", trials=few)
        yield Case(system, "both, live", diffusion=rate, rotation=0.02, live=True, trials=few)
    yield Case("2-qubit gate", "both, 15 whole rounds", 0.0005, 0.02, steps=15, whole=True, trials=6)
    yield Case("2 qubits", "both, 100 whole rounds", 0.003, 0.03, steps=100, whole=True)
    yield Case("2 qubits", "both, 2,000 single shots", 0.002, 0.01, steps=2000, shots=1, trials=12)
    yield Case("2 qubits", "both, 10⁶ shots a step", 0.0001, 0.01, shots=10**6, trials=12)
    yield Case("1 qubit", "both", diffusion=0.005, rotation=0.02, trials=40)
    for system in ("1 qubit", "2 qubits"):
        yield Case(system, "X and Y alone, sinusoidal phase", phase=sinusoid, axes="XY", trials=24)
    yield Case("1 qubit", "X and Y alone, both", diffusion=0.005, rotation=0.02, axes="XY", trials=24)
    for system in ("2 qubits", "3 qubits"):
        yield Case(system, "local noise, sinusoidal phase", phase=sinusoid, has_local_noise=True)


def _turned(case: Case, state: np.ndarray, angles: np.ndarray) -> np.ndarray:
    turns = [expm(-0.5j * np.tensordot(theta, PAULIS[1:], 1)) for theta in angles]
    unitary = reduce(np.kron, turns, np.eye(2**case.qubits if case.is_channel else 1))
    return unitary @ state @ unitary.conj().T


def _diffused(case: Case, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    inputs, size = 2**case.qubits if case.is_channel else 1, len(state)

    def marginal(matrix: np.ndarray) -> np.ndarray:
        return np.einsum("iaja->ij", matrix.reshape(inputs, size // inputs, inputs, -1))

    noise = rng.standard_normal((size, 2 * size)).view(complex)
    noise = (noise + noise.conj().T) / 2
    noise -= np.kron(marginal(noise), np.eye(size // inputs)) * inputs / size
    values, vectors = np.linalg.eigh(state + case.diffusion * noise)
    state = (vectors * values.clip(0)) @ vectors.conj().T
    values, vectors = np.linalg.eigh(marginal(state) * inputs)
    scale = np.kron((vectors / np.sqrt(values)) @ vectors.conj().T, np.eye(size // inputs))
    return scale @ state @ scale


def simulated(case: Case, rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray], list]:
    """The pure target, the truth at each step, and the series."""
    target = (ft.priors.HaarUnitary if case.is_channel else ft.priors.Haar)(2**case.qubits).sample(1, rng)[0]
    state = (1 - NOISE) * target + NOISE * np.eye(len(target)) / len(target)
    if case.axes == "XY":  # a state of the equator, whose fidelity these settings measure
        kets = np.column_stack([np.ones(case.qubits), np.exp(2j * np.pi * rng.random(case.qubits))])
        target = projector(reduce(np.kron, kets))
        state = (1 - NOISE) * target + NOISE * np.eye(len(target)) / len(target)
    if case.has_local_noise:
        target, state = Family("GHZ", "relaxation").draw(case.qubits, NOISE, rng)
    truths, series, prior = [], [], case.prior
    settings = [case.settings[at] for at in rng.permutation(len(case.settings))]
    for step in range(case.steps):
        if step and case.diffusion:
            state = _diffused(case, state, rng)
        if step and (case.rotation or case.phase):
            angles = case.rotation * rng.standard_normal((case.qubits, 3))
            angles[0, 2] += case.phase(step) - case.phase(step - 1) if case.phase else 0
            state = _turned(case, state, angles)
        chosen = settings if case.whole else [settings[step % len(settings)]]
        truths.append(state)
        series.append((step, ft.simulate.Apparatus(state, prior, rng=rng).data(case.shots, chosen)))
    return target, truths, series


def _live(tracker: ft.Tracker, series: list) -> Iterator[ft.Posterior]:
    for time, data in series:
        tracker.update(data, time=time)
        if time % STRIDE == STRIDE - 1:
            yield tracker.posterior


def _unsmoothed(replay: Replay) -> Replay:
    """What `smooth=False` gives, without learning the rates again."""
    return Replay(replay._ensemble, replay._starts[0], replay._steps, replay._pooled, replay._seed, False, lambda: None)


def _scores(posteriors: Iterable[ft.Posterior], target: np.ndarray, truths: list[np.ndarray]) -> list[float]:
    """Means over time: whether each interval holds the truth, the real and claimed squared error, and the doubt."""
    rows = []
    for posterior, truth in zip(posteriors, truths[STRIDE - 1 :: STRIDE], strict=True):
        pairs = (posterior.fidelity(target), np.vdot(target, truth)), (posterior.purity(), np.vdot(truth, truth))
        holds = [np.searchsorted(estimate.interval(LEVEL), value.real) == 1 for estimate, value in pairs]
        error = np.linalg.norm(posterior.mean - truth) ** 2
        rows.append([*holds, error, np.trace(posterior.covariance), not posterior.diagnostics.converged])
    return np.mean(rows, axis=0).tolist()


def trial(case: Case, rng: np.random.Generator) -> list[float]:
    """The `_scores` of the filter and of the smoother, the rates, the jumps, and the last error bar over `fit`'s."""
    target, truths, series = simulated(case, rng)
    run = ft.track(series, case.prior, smooth="always", rng=rng)
    smoothed = _scores(run.posteriors[STRIDE - 1 :: STRIDE], target, truths)
    if case.live:
        tracker = ft.Tracker(case.prior, len(run.diffusion.samples), diffusion=RATES, rotation=RATES, rng=rng)
        filtered = _scores(_live(tracker, series), target, truths)
    else:
        filtered = _scores(_unsmoothed(run.posteriors)[STRIDE - 1 :: STRIDE], target, truths)
    first = 200 if case.phase is jump else np.inf
    found = [time - first for time in run.jumps if 0 <= time - first < len(case.settings)]
    widening = np.nan
    if case.motion == "static":
        pooled = ft.simulate.Apparatus(truths[0], case.prior, rng=rng).data(
            round(case.shots * case.steps / len(case.settings))
        )
        widening = (
            run.posteriors[-1].fidelity(target).std / ft.fit(pooled, systematics=None, rng=rng).fidelity(target).std
        )
    rates = run.diffusion.mean, run.rotation.mean
    return [*filtered, *smoothed, *rates, bool(found), len(run.jumps) > len(found[:1]), widening]


COLUMNS = (
    "Runs",
    "Filter: fidelity, purity held",
    "Real / claimed",
    "Smoother: held",
    "Real / claimed",
    "Smoothed / filtered",
    "Rates' misses",
    "False jumps",
    "Remark",
)


class Tracking:
    """The trials of one case."""

    def __init__(self, case: Case, mapper: Callable = map) -> None:
        results = repeat(partial(trial, case), case.name, case.trials, mapper)
        self.case, self.filtered, self.smoothed, self.rates = case, results[:, :5], results[:, 5:10], results[:, 10:12]
        self.found, self.false_jumps, self.widening = results[:, 12:].T

    def row(self) -> list[object]:
        """The cells under `COLUMNS`."""
        case, cells = self.case, []
        for scores in (self.filtered, self.smoothed):
            means, errors = mean_and_error(scores)
            cells += [f"{means[0]:.0%}, {means[1]:.0%} ± {100 * errors[:2].max():.0f}", f"{means[2] / means[3]:.2f}"]
        truths = case.diffusion, case.rotation
        misses = [
            f"{np.median(np.abs(ours / truth - 1)):.0%}" if truth else "-"
            for ours, truth in zip(self.rates.T, truths, strict=True)
        ]
        remarks = [f"found within a round in {self.found.sum():.0f}"] * (case.phase is jump)
        remarks += [f"final error bar {self.widening.mean():.2f} of `fit`'s"] * (case.motion == "static")
        remarks += [
            f"not converged at {doubt:.0%} of times" for doubt in [self.filtered[:, 4].mean()] if doubt >= 0.005
        ]
        gain = self.smoothed[:, 2].mean() / self.filtered[:, 2].mean()
        return [case.trials, *cells, f"{gain:.2f}", ", ".join(misses), int(self.false_jumps.sum()), "; ".join(remarks)]
