"""The state or channel of greatest likelihood: the paper's Eq. (2)."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Complexes, Floats, Indices
from fasttomo._data.calibrated import with_mean_readout
from fasttomo._data.record import Record
from fasttomo._model.likelihood import likelihood_of
from fasttomo._operators.space import Space
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._likelihood import Target


class Precision(NamedTuple):
    """The search ends once `window` steps have raised log L by less than `tolerance`."""

    tolerance: float
    window: int
    most_steps: int


ROUGH = Precision(0.05, 10, 2000)  # what is left of the deviance is far below its shot noise
FINE = Precision(1e-7, 20, 100_000)


class Maximum(NamedTuple):
    """Where a search ended, and whether that came before it ran out of steps."""

    x: Floats
    log_likelihood: float
    is_finished: bool


class Search:
    """A search for the latents of a prior's map with the greatest likelihood. A calibration counts as its mean.

    Attributes:
        z: The latents, followed by those of the signal if the counts have accidentals. They begin at 0.
    """

    def __init__(self, record: Record, factor_map: FactorMap, kernels: Backend) -> None:
        record = with_mean_readout(record)
        if record.layout.unknown:  # the first guesses will do
            record = replace(record, layout=replace(record.layout, unknown=()))
        self._target = Target(factor_map, likelihood_of(record))
        self._kernels = kernels
        signals = sum(step.n_latents for step in self._target.likelihood.steps)
        self.z = np.zeros(factor_map.positions.end + signals)

    def climb(self, precision: Precision, *, goal: float = np.inf, fixed: Indices | None = None) -> Maximum:
        """Move all of `z` but the `fixed` latents uphill, until log L is at its maximum or at `goal`."""
        factor_map = self._target.factor_map
        is_free = np.ones(len(self.z))
        if fixed is not None:
            is_free[fixed] = 0
        value, is_finished = self._kernels.maximize(self._target, self.z, is_free, goal=goal, **precision._asdict())
        x = np.empty((factor_map.space.basis.size**2, 1))
        self._kernels.coordinates(factor_map, self.z[: factor_map.positions.end, None], x)
        return Maximum(x[:, 0], value, is_finished)


def most_parameters(record: Record) -> int:
    """A bound on the number of directions that the counts measure."""
    return min(record.basis.size**2, len(record.counts))


def find_maximum(record: Record, kernels: Backend, precision: Precision = ROUGH) -> Maximum:
    """The maximum over all states or channels, from the maximally mixed one. There is no other local maximum."""
    size = record.basis.size
    return _climb(record, Space(record.basis, size), np.eye(size, dtype=complex), kernels, precision)


def find_maximum_near(record: Record, space: Space, start: Floats, kernels: Backend) -> Maximum:
    """The maximum within a space, from one of its members. With limited rank, it may be a local one."""
    matrix = record.basis.matrices(start)
    floor = 0.01 / (1 + record.counts.sum())  # a column of zeros never grows
    if space.entries == "diagonal":
        values = np.maximum(matrix.diagonal().real, floor)
        values[np.argsort(values)[: -space.rank]] = 0
        factor = np.diag(np.sqrt(values))
        space = replace(space, rank=len(values))
    else:
        values, vectors = np.linalg.eigh(matrix.real if space.entries == "real" else matrix)
        factor = (vectors * np.sqrt(np.maximum(values, floor)))[:, -space.rank :]
    return _climb(record, space, factor.astype(complex), kernels, ROUGH)


@lru_cache(maxsize=8)
def _plain_map(space: Space) -> FactorMap:
    return FactorMap(space)


def _climb(record: Record, space: Space, factor: Complexes, kernels: Backend, precision: Precision) -> Maximum:
    """Search over the factor A of ρ ∝ A A†, from this one."""
    factor_map = _plain_map(space)
    search = Search(record, factor_map, kernels)
    entries = factor.ravel().view(float)[factor_map.slots]
    search.z[: len(entries)] = entries / np.linalg.norm(entries)
    return search.climb(precision)
