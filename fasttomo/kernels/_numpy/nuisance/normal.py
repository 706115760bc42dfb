"""Mean values with normal noise, which add −χ²/2 to log L."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._likelihood import Step


class _Residuals:
    def __init__(self, step: Step, z: Floats, p: Floats) -> None:
        self.noise_std, self.count, leftover = step.numbers[:3]
        self.weights, given = step.numbers[3:].reshape(-1, 2).T[..., None]
        self.plus, self.minus = step.indices.T
        self.is_pair = (self.minus >= 0)[:, None]
        others = np.where(self.is_pair, p[self.minus], 0)
        self.totals = np.where(self.is_pair, p[self.plus] + others, 1)
        self.values = (p[self.plus] - others) / self.totals
        self.residuals = self.values - given
        self.squares = leftover + (self.weights * self.residuals**2).sum(axis=0)
        self.log_noise = self.noise_std * z[0] if step.n_latents else np.zeros(p.shape[1])
        self.precision = np.exp(-2 * self.log_noise)


def forward(step: Step, z: Floats, counts: Floats, p: Floats) -> tuple[Floats, Floats]:
    """The same values, and the term to add to log L."""
    fit = _Residuals(step, z, p)
    return p, -fit.squares * fit.precision / 2 - fit.count * fit.log_noise


def backward(step: Step, z: Floats, counts: Floats, p: Floats, bar: Floats) -> Floats:
    """Add to `bar` in place, and return the gradient by the latent, if there is one."""
    fit = _Residuals(step, z, p)
    slopes = -fit.weights * fit.residuals * fit.precision / fit.totals
    np.add.at(bar, fit.plus, slopes * np.where(fit.is_pair, 1 - fit.values, 1))
    np.add.at(bar, fit.minus, np.where(fit.is_pair, -slopes * (1 + fit.values), 0))
    z_bar = (fit.squares * fit.precision - fit.count) * fit.noise_std
    return np.asarray(z_bar)[None][: step.n_latents]
