"""The ensemble Rauch-Tung-Striebel smoother, which lets the estimate at each time use the later counts too."""

import math

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._model.blocks import COORDINATES, unstacked
from fasttomo._tracking.ensemble import Ensemble, polar_axes
from fasttomo._tracking.rates import Rates
from fasttomo._tracking.rotation import PolarCoordinates, Rotations
from fasttomo._tracking.state import TrackerState
from fasttomo._tracking.unmeasured import UnmeasuredDirections

_DIFFUSION_WEIGHT = 5  # diffusion leaves the space far more than an update as large, which also narrows the cloud


def smoothed(
    ensemble: Ensemble,
    state: TrackerState,
    elapsed: float,
    forecast: Blocks,
    later: Blocks,
    unmeasured: UnmeasuredDirections,
) -> Blocks:
    """A state's particles, given all the counts.

    `forecast` is where they had moved to by the next time, and `later` holds that time's smoothed particles. What the
    later counts did to the forecast is carried back by linear regression.
    """
    filtered = state.cloud.blocks
    space = ensemble.prior_map.space
    if space.rank < space.basis.size:  # the forecast has no width outside the space, so no particle may lie there
        filtered = ensemble.truncated(filtered)
        later = ensemble.truncated(later)
    elif ensemble.is_truncation_due(state, ensemble.motion, elapsed):
        filtered = _partly_truncated(ensemble, state, elapsed)
    blocks = _regressed(polar_axes(ensemble.motion, unmeasured), filtered, forecast, later)
    return ensemble.moved_towards_space(blocks, unmeasured)


def _partly_truncated(ensemble: Ensemble, state: TrackerState, elapsed: float) -> Blocks:
    """A state's particles, after the share of the next truncation that the smoother must not undo.

    The smoother undoes the motion, with its truncation. But truncation also brings back the particles that updates
    pushed out of the space. That is all of its effect for a fixed source, and little of it once diffusion widens the
    cloud faster than counts narrow it.
    """
    motion = ensemble.motion
    blocks = state.cloud.blocks
    x = state.cloud.x
    variance = motion.rotations.variance_across(x) if motion.rotation else x.var(axis=1).sum()
    narrowing = variance / state.window.updates
    widening = motion.at(Rates(motion.diffusion or 0, 0, 0)).variance(blocks, elapsed)
    share = (narrowing / (math.hypot(narrowing, _DIFFUSION_WEIGHT * widening) + 1e-300)) ** 2
    truncation = ensemble.truncated(blocks)[COORDINATES] - x
    return blocks | {COORDINATES: x + share * truncation}


def _regressed(rotations: Rotations | None, filtered: Blocks, forecast: Blocks, later: Blocks) -> Blocks:
    """The `filtered` particles after the smoother's correction, in `PolarCoordinates` if there are `rotations`."""
    if rotations is None:
        corrections = _corrections(filtered, forecast, later)
        return {name: block + corrections[name] for name, block in filtered.items()}
    polar = PolarCoordinates(rotations, forecast[COORDINATES])
    flat, angles = polar.flattened(filtered[COORDINATES])
    flat_forecast, _ = polar.flattened(forecast[COORDINATES])
    flat_later, _ = polar.flattened(later[COORDINATES])
    corrections = _corrections(
        filtered | {COORDINATES: flat}, forecast | {COORDINATES: flat_forecast}, later | {COORDINATES: flat_later}
    )
    result = {name: block + corrections[name] for name, block in filtered.items()}
    return result | {COORDINATES: polar.moved(flat, angles, corrections[COORDINATES])}


def _corrections(filtered: Blocks, forecast: Blocks, later: Blocks) -> Blocks:
    """What to add to each block. Regressing the step, and not the state, gives a gain of 1 where nothing varies."""

    def stacked(blocks: Blocks) -> Floats:
        return np.vstack([blocks[name] for name in filtered])

    forecast_rows = stacked(forecast)
    centred = forecast_rows - forecast_rows.mean(axis=1, keepdims=True)
    covariance = centred @ centred.T
    covariance += np.diag(1e-10 * np.diag(covariance) + 1e-24 * centred.shape[1])
    steps_back = stacked(filtered) - forecast_rows
    slopes = np.linalg.solve(covariance, centred @ steps_back.T).T
    changes = stacked(later) - forecast_rows
    return unstacked(changes + slopes @ changes, filtered)
