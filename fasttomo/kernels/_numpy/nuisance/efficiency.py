"""Scale the cells that have one row of one site by that row's efficiency."""

from collections.abc import Iterator

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._likelihood import Step
from fasttomo.kernels._numpy.nuisance.errors import by_latents, std_of


def _runs(step: Step, cells: Floats) -> Iterator[Floats]:
    """A view of each part's cells."""
    for _, first, length, period, count in step.indices:
        yield cells.reshape(count, period, -1)[:, first : first + length]


def _scale(step: Step, z: Floats, cells: Floats) -> None:
    efficiencies = np.exp(z[step.indices[:, 0]] * std_of(step, z))
    for runs, factor in zip(_runs(step, cells), efficiencies, strict=True):
        runs *= factor


def forward(step: Step, z: Floats, counts: Floats, cells: Floats) -> tuple[Floats, float]:
    """The scaled cells."""
    scaled = cells.copy()
    _scale(step, z, scaled)
    return scaled, 0.0


def backward(step: Step, z: Floats, counts: Floats, cells: Floats, bar: Floats) -> Floats:
    """Backpropagate `bar` in place, and return the gradient by the latents."""
    _scale(step, z, bar)
    slopes = np.array([runs.sum(axis=(0, 1)) for runs in _runs(step, bar * cells)])
    return by_latents(step, z, step.indices[:, 0], slopes)
