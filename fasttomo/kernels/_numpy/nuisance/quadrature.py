"""The bins of quadratures with an unknown offset and scale. csrc/likelihood/nuisance/quadrature.pxi has the layout."""

import math

import numpy as np

from fasttomo._checks import Floats
from fasttomo._operators.fock import hermite_functions
from fasttomo.kernels._likelihood import Step
from fasttomo.kernels._numpy.nuisance.response import by_latents, errors_of


class _Bins:
    """Each array has the particles first, so that they multiply as stacks of matrices."""

    def __init__(self, step: Step, z: Floats, cells: Floats) -> None:
        phases, terms, bins = step.indices[0, :3]
        _, offset, log_scale = errors_of(step, z)
        centres = step.numbers[3] + step.numbers[4] * np.arange(bins)
        self.length = phases * terms
        self.scale = np.exp(log_scale)
        self.places = math.sqrt(2) * self.scale[:, None] * (centres - offset[:, None])
        self.functions = hermite_functions(self.places, terms).transpose(1, 0, 2)
        self.series = cells[: self.length].T.reshape(-1, phases, terms)


def forward(step: Step, z: Floats, counts: Floats, cells: Floats) -> tuple[Floats, float]:
    """The series, followed by the probabilities."""
    bins = _Bins(step, z, cells)
    probabilities = (bins.series @ bins.functions).reshape(cells.shape[1], -1).T * bins.scale
    return np.vstack([cells[: bins.length], probabilities]), 0.0


def backward(step: Step, z: Floats, counts: Floats, cells: Floats, bar: Floats) -> Floats:
    """Backpropagate `bar` in place, and return the gradient by the latents."""
    bins = _Bins(step, z, cells)
    weights = (bar[bins.length :] * bins.scale).T.reshape(*bins.series.shape[:2], -1)
    slopes = -bins.places[:, None] * bins.functions
    slopes[:, 1:] += np.sqrt(2 * np.arange(1, slopes.shape[1]))[:, None] * bins.functions[:, :-1]
    by_place = (weights * (bins.series @ slopes)).sum(axis=1)
    bar[: bins.length] = (weights @ bins.functions.swapaxes(1, 2)).reshape(len(weights), -1).T
    bar[bins.length :] = 0
    by_offset = -math.sqrt(2) * bins.scale * by_place.sum(axis=1)
    by_scale = (by_place * bins.places).sum(axis=1) + np.einsum("in,in->n", bar, cells)
    return by_latents(step, [0 * by_scale, by_offset, by_scale])
