"""The ensemble Rauch-Tung-Striebel smoother, which gives each time the benefit of the later counts."""

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._model.blocks import COORDINATES, unstacked
from fasttomo._tracking.rotation import Chart, Rotations


def smoothed(charted: Rotations | None, filtered: Blocks, forecast: Blocks, later: Blocks) -> Blocks:
    """The particles at one time, given all counts.

    `forecast` is where the `filtered` particles had moved to by the next time, and `later` that time's smoothed ones.
    What the later counts did to the forecast is carried back by linear regression.
    """
    clouds = [filtered, forecast, later]
    if charted is not None:
        chart = Chart(charted, forecast[COORDINATES])
        polar = [chart.flattened(blocks[COORDINATES]) for blocks in clouds]
        clouds = [blocks | {COORDINATES: flat} for blocks, (flat, _) in zip(clouds, polar, strict=True)]
    steps = unstacked(_carried_back(*(np.vstack([blocks[name] for name in filtered]) for blocks in clouds)), filtered)
    result = {name: block + steps[name] for name, block in filtered.items()}
    return result | {COORDINATES: chart.moved(*polar[0], steps[COORDINATES])} if charted is not None else result


def _carried_back(filtered: Floats, forecast: Floats, later: Floats) -> Floats:
    """Regressing the step, and not the state, leaves a gain of 1 in directions in which nothing varies."""
    offsets = forecast - forecast.mean(axis=1, keepdims=True)
    covariance = offsets @ offsets.T
    covariance += np.diag(1e-10 * np.diag(covariance) + 1e-24 * offsets.shape[1])
    changes = later - forecast
    return np.asarray(changes + np.linalg.solve(covariance, offsets @ (filtered - forecast).T).T @ changes)
