"""Rotate the Bloch vectors in the sites' tables."""

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo.kernels._likelihood import Step
from fasttomo.kernels._numpy.nuisance.errors import by_latents, std_of


def _parts(step: Step, z: Floats) -> tuple[Indices, Indices, Floats, Floats, Floats]:
    """For each vector: its entries, its two latents, its tangents (2, 3), its errors (2, N), and its normalisation."""
    entries = step.indices[:, :1] + np.arange(3)
    latents = step.indices[:, 1:] + np.arange(2)
    errors = z[latents] * std_of(step, z)
    shrink = (1 + np.einsum("pan,pan->pn", errors, errors))[:, None] ** -0.5
    return entries, latents, step.numbers[2:].reshape(-1, 2, 3), errors, shrink


def forward(step: Step, z: Floats, counts: Floats, tables: Floats) -> tuple[Floats, float]:
    """The rotated tables."""
    entries, _, tangents, errors, shrink = _parts(step, z)
    rotated = tables.copy()
    rotated[entries] = (tables[entries] + tangents.swapaxes(1, 2) @ errors) * shrink
    return rotated, 0.0


def backward(step: Step, z: Floats, counts: Floats, tables: Floats, bar: Floats) -> Floats:
    """Backpropagate `bar` in place, and return the gradient by the latents."""
    entries, latents, tangents, errors, shrink = _parts(step, z)
    bar[entries] *= shrink
    sideways = tangents @ bar[entries]
    along = np.einsum("pkn,pkn->pn", bar[entries], tables[entries]) + np.einsum("pan,pan->pn", errors, sideways)
    slopes = sideways - errors * along[:, None] * shrink**2
    return by_latents(step, z, latents.ravel(), slopes.reshape(latents.size, -1))
