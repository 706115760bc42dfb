"""The contrast, offset and scale of mean values. csrc/likelihood/nuisance/response.pxi has the layout of the cells."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._likelihood import Step


def errors_of(step: Step, z: Floats) -> Floats:
    """The log contrast, the offset and the log scale, (3, N). One that is absent is 0."""
    latents = step.indices[0, -3:]
    return np.where(latents[:, None] >= 0, z[latents] * step.numbers[:3, None], 0)


def by_latents(step: Step, slopes: list[Floats]) -> Floats:
    """The gradient by the latents, from that by the three errors."""
    z_bar = np.zeros((step.n_latents, len(slopes[-1])))
    for latent, std, slope in zip(step.indices[0, -3:], step.numbers, slopes, strict=False):
        if latent >= 0:
            z_bar[latent] = std * slope
    return z_bar


def _series(step: Step, cells: Floats) -> Floats:
    length = step.indices[0, 0]
    return np.vstack([cells[:length], cells[length + 2 :]]).reshape(-1, length, cells.shape[1])


def forward(step: Step, z: Floats, counts: Floats, cells: Floats) -> tuple[Floats, float]:
    """Only the first part of the cells, which is all that is read."""
    log_contrast, offset, log_scale = errors_of(step, z)
    series = _series(step, cells)
    powers = log_scale ** np.arange(len(series))[:, None]
    total = np.einsum("jin,jn->in", series, powers * np.exp(log_contrast))
    return np.vstack([total, offset, np.ones_like(offset)]), 0.0


def backward(step: Step, z: Floats, counts: Floats, cells: Floats, bar: Floats) -> Floats:
    """Backpropagate `bar` in place, and return the gradient by the latents."""
    log_contrast, _, log_scale = errors_of(step, z)
    series = _series(step, cells)
    length = step.indices[0, 0]
    orders = np.arange(len(series))[:, None]
    powers = log_scale**orders
    bar[:length] *= np.exp(log_contrast)
    moments = np.einsum("jin,in->jn", series, bar[:length])
    by_scale = (orders[1:] * powers[:-1] * moments[1:]).sum(axis=0)
    z_bar = by_latents(step, [(powers * moments).sum(axis=0), bar[length], by_scale])
    bar[length : length + 2] = 0
    bar[length + 2 :] = (powers[1:, None] * bar[:length]).reshape(-1, bar.shape[1])
    return z_bar
