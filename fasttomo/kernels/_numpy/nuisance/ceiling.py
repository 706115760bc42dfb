"""Limit the probabilities of counted outcomes to 1. Otherwise a large contrast or offset could raise the likelihood."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._likelihood import Step


def forward(step: Step, z: None, counts: Floats, p: Floats) -> tuple[Floats, float]:
    """The probabilities, with the listed ones limited to 1."""
    limited = p.copy()
    places = step.indices[:, 0]
    limited[places] = np.minimum(p[places], 1)
    return limited, 0.0


def backward(step: Step, z: None, counts: Floats, p: Floats, bar: Floats) -> Floats:
    """Backpropagate `bar` in place. There are no latents."""
    places = step.indices[:, 0]
    bar[places] *= p[places] < 1
    return np.empty((0, p.shape[1]))
