"""The ensemble Rauch-Tung-Striebel smoother, which gives each time the benefit of the later counts."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.tracking.ensemble import Ensemble
from fasttomo._inference.tracking.rotation import Chart


def smoothed(ensemble: Ensemble, filtered: Floats, forecast: Floats, later: Floats) -> Floats:
    """The particles at one time, given all counts.

    `forecast` is where the `filtered` particles had moved to by the next time, and `later` that time's smoothed ones.
    What the later counts did to the forecast is carried back by linear regression.
    """
    x, free = filtered, ensemble.law.space.free
    if not ensemble.motion.rotation:
        return x + _carried_back(x, forecast, later, free)
    chart = Chart(ensemble.motion.rotations, forecast)
    flat, angles = chart.flattened(x)
    return chart.moved(flat, angles, _carried_back(flat, chart.flattened(forecast)[0], chart.flattened(later)[0], free))


def _carried_back(x: Floats, forecast: Floats, later: Floats, free: np.ndarray) -> Floats:
    """Regressing the step, and not the state, leaves a gain of 1 in directions in which nothing varies."""
    offsets = forecast[free] - forecast[free].mean(axis=1, keepdims=True)
    covariance = offsets @ offsets.T
    covariance += (1e-10 * np.trace(covariance) + 1e-300) * np.eye(len(free))
    slopes = np.linalg.solve(covariance, offsets @ (x - forecast).T).T
    changes = later - forecast
    return np.asarray(changes + slopes @ changes[free])
