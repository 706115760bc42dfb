"""How often the default 90% intervals hold the truth, for the states and gates that laboratories make."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

import fasttomo as ft
from fasttomo import priors

from .noise import GATES, STATES, Family
from .runner import repeat

LEVEL = 0.9
SHOTS, INFIDELITIES = (100, 1000), (0.005, 0.08, 0.3)
CONDITIONS = list(itertools.product(SHOTS, INFIDELITIES))


@dataclass(frozen=True)
class System:
    """A size, with its families and the runs of each under each of the `CONDITIONS`."""

    qubits: int
    families: tuple[Family, ...]
    runs: int

    @property
    def name(self) -> str:
        return f"{self.qubits}-qubit {'gates' if self.families[0].is_gate else 'states'}"


SYSTEMS = (
    System(2, STATES, 20),
    System(3, STATES, 8),
    System(4, STATES, 4),
    System(5, STATES, 2),
    System(6, STATES[:1], 1),  # a fit takes minutes
    System(2, GATES, 4),
)


class Outcomes(NamedTuple):
    """Each array is (families, conditions, runs). A score is the estimate's error in its own error bars."""

    fidelity_held: np.ndarray
    fidelity_score: np.ndarray
    purity_held: np.ndarray
    purity_score: np.ndarray
    converged: np.ndarray
    warned: np.ndarray

    def part(self, *index: object) -> "Outcomes":
        return Outcomes(*(each[index] for each in self))

    def row(self) -> list[str]:
        """The entries under `COLUMNS`."""
        return [
            str(self.converged.size),
            f"{self.fidelity_held.mean():.0%}, {self.fidelity_score.mean():+.1f}",
            f"{self.purity_held.mean():.0%}, {self.purity_score.mean():+.1f}",
            f"{np.abs(self.fidelity_score).max():.1f}",
            str(int((1 - self.converged).sum())),
            str(int(self.warned.sum())),
        ]


COLUMNS = "Runs", "Fidelity", "Purity", "Largest error", "Not converged", "Warned"


def trial(family: Family, qubits: int, shots: int, infidelity: float, rng: np.random.Generator) -> list[float]:
    """One default fit of all Pauli bases, as the fields of `Outcomes`."""
    ideal, truth = family.draw(qubits, infidelity, rng)
    kind = priors.BCSZ(2**qubits) if family.is_gate else None
    posterior = ft.fit(ft.simulate.Apparatus(truth, kind, rng=rng).data(shots), rng=rng)
    found = []
    for estimate, other in ((posterior.fidelity(ideal), ideal), (posterior.purity(), truth)):
        (low, high), real = estimate.interval(LEVEL), np.vdot(other, truth).real
        found += [low <= real <= high, (estimate.mean - real) / estimate.std]
    return [*found, posterior.diagnostics.converged, bool(posterior.diagnostics.warnings)]


def _one(job: tuple) -> np.ndarray:
    *arguments, runs = job
    return repeat(partial(trial, *arguments), " ".join(map(str, (arguments[0].name, *arguments[1:]))), runs)


def outcomes(system: System, mapper: Callable = map) -> Outcomes:
    """Those of every family, under every condition."""
    jobs = [(family, system.qubits, *each, system.runs) for family in system.families for each in CONDITIONS]
    results = np.reshape(list(mapper(_one, jobs)), (len(system.families), len(CONDITIONS), system.runs, -1))
    return Outcomes(*np.moveaxis(results, -1, 0))


def rows(system: System, found: Outcomes) -> Iterator[list[str]]:
    """By family, by condition, and in all."""
    for index, family in enumerate(system.families):
        yield [system.name, family.name, *found.part(index).row()]
    for index, (shots, infidelity) in enumerate(CONDITIONS):
        yield [system.name, f"{shots:,} shots, {infidelity:.1%} noise", *found.part(slice(None), index).row()]
    yield [system.name, "**all**", *found.row()]
