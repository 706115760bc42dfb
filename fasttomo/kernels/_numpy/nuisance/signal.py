"""Traces become mean counts: a share of an unknown signal, plus accidentals."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._likelihood import Step


def forward(step: Step, z: Floats, counts: Floats, p: Floats) -> tuple[Floats, Floats]:
    """The mean counts, and the term to add to log L."""
    log_std = step.numbers[0]
    levels = step.numbers[1:]
    means = p.copy()
    term = np.zeros(p.shape[1])
    for latent, begin, end, total in step.indices:
        signal = levels[total] * np.exp(log_std * z[latent])
        means[begin:end] = p[begin:end] * (signal / p[total]) + levels[begin:end, None]
        means[total] = 1
        term += counts[total] * (signal - 1)
    return means, term


def backward(step: Step, z: Floats, counts: Floats, p: Floats, bar: Floats) -> Floats:
    """Backpropagate `bar` in place, and return the gradient by the latents."""
    log_std = step.numbers[0]
    levels = step.numbers[1:]
    z_bar = np.zeros_like(z)
    for latent, begin, end, total in step.indices:
        signal = levels[total] * np.exp(log_std * z[latent])
        bar[begin:end] *= signal / p[total]
        explained = np.einsum("kn,kn->n", bar[begin:end], p[begin:end])
        bar[total] = -explained / p[total]
        z_bar[latent] = (explained + signal * counts[total]) * log_std
    return z_bar
