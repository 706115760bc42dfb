"""The state or channel of greatest likelihood: the paper's Eq. (2)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Complexes, Floats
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
    """Its coordinates, and whether the search ended before it ran out of steps."""

    x: Floats
    is_reached: bool


def find_maximum(record: Record, kernels: Backend, precision: Precision = ROUGH) -> Maximum:
    """Among all states or channels. The search starts from the maximally mixed one, and there is no false maximum."""
    size = record.basis.size
    return _climb(record, Space(record.basis, size), np.eye(size, dtype=complex), kernels, precision)


def find_maximum_near(record: Record, space: Space, start: Floats, kernels: Backend) -> Maximum:
    """Within a space, from the coordinates of one of its members. Under a limit on the rank, this may be a local one."""
    matrix = record.basis.matrices(start)
    if space.entries == "diagonal":
        values, vectors = matrix.diagonal().real, np.eye(len(matrix))
    else:
        values, vectors = np.linalg.eigh(matrix.real if space.entries == "real" else matrix)
    floor = 0.01 / (1 + record.counts.sum())  # a column of zeros would never grow
    factor = (vectors * np.sqrt(np.maximum(values, floor)))[:, -space.rank :]
    return _climb(record, space, factor.astype(complex), kernels, ROUGH)


@lru_cache(maxsize=8)
def _plain_map(space: Space) -> FactorMap:
    return FactorMap(space)


def _climb(record: Record, space: Space, factor: Complexes, kernels: Backend, precision: Precision) -> Maximum:
    """Search over the factor A of ρ ∝ A A†, and over the signal of any photon counts with accidentals."""
    factor_map, likelihood = _plain_map(space), likelihood_of(with_mean_readout(record))
    entries = factor.ravel().view(float)[factor_map.slots]
    signals = np.zeros(sum(step.n_latents for step in likelihood.steps))
    z = np.concatenate([entries / np.linalg.norm(entries), signals])
    is_reached = kernels.maximize(Target(factor_map, likelihood), z, **precision._asdict())
    x = np.empty((space.basis.size**2, 1))
    kernels.coordinates(factor_map, z[: len(entries), None], x)
    return Maximum(x[:, 0], is_reached)
