"""A block of errors with one standard deviation, σ = numbers[0]·exp(numbers[1]·z[0]). If declared, numbers[1] is 0."""

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo.kernels._likelihood import Step


def std_of(step: Step, z: Floats) -> Floats:
    """σ in each particle."""
    return np.asarray(step.numbers[0] * np.exp(step.numbers[1] * z[0]))


def by_latents(step: Step, z: Floats, latents: Indices, slopes: Floats) -> Floats:
    """The gradient by z, from that by the errors σ·z[latents]."""
    is_its_latent = np.arange(len(z))[:, None] == latents
    z_bar = is_its_latent @ slopes * std_of(step, z)
    z_bar[0] += np.einsum("in,in->n", z_bar, z) * step.numbers[1]
    return np.asarray(z_bar)
