"""The latents of greatest likelihood, by L-BFGS. csrc/likelihood/maximize.pxi explains its choices."""

from collections import deque

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._likelihood import Target
from fasttomo.kernels._numpy.move import evaluate

_PAIRS = 6
_MOST_BACKTRACKS = 30
_MOST_CHANGE = 0.25


def _newton_step(pairs: deque[tuple[Floats, Floats, float]], scale: float, slope: Floats) -> Floats:
    """The gradient times the estimated inverse curvature."""
    result = slope.copy()
    weights = []
    for step, change, product in reversed(pairs):
        weights.append(step @ result / product)
        result -= weights[-1] * change
    result *= scale
    for (step, change, product), weight in zip(pairs, reversed(weights), strict=True):
        result += (weight - change @ result / product) * step
    return result


def _value_and_slope(target: Target, z: Floats, is_free: Floats) -> tuple[float, Floats]:
    with np.errstate(all="ignore"):
        _, value, slope = evaluate(target, z[None].copy())
        return float(value()[0]), slope[0] * is_free


def maximize(
    target: Target,
    z: Floats,
    is_free: Floats,
    tolerance: float,
    window: int,
    most_steps: int,
    goal: float,
    stop: bytearray,
    threads: int,
) -> tuple[float, bool]:
    """Move `z` uphill in place, to `goal` or to the maximum. Returns log L, and whether the steps were enough."""
    value, slope = _value_and_slope(target, z, is_free)
    values = [value]
    pairs = deque[tuple[Floats, Floats, float]](maxlen=_PAIRS)
    scale = 0.5 * float(np.sqrt(z @ z / (slope @ slope + 1e-6)))
    while len(values) <= most_steps and values[-1] < goal and not stop[0]:
        step = _newton_step(pairs, scale, slope)
        step *= _MOST_CHANGE / max(np.abs(step).max(), _MOST_CHANGE)
        for _ in range(_MOST_BACKTRACKS):
            value, new_slope = _value_and_slope(target, z + step, is_free)
            if value > values[-1]:
                break
            step *= 0.25
        else:
            break
        z += step
        change = slope - new_slope
        slope = new_slope
        product = float(step @ change)
        if product > 0:
            pairs.append((step, change, product))
            scale = product / float(change @ change)
        else:
            scale *= 2
        values.append(value)
        if len(values) > window and value - values[-1 - window] < tolerance:
            break
    return values[-1], len(values) <= most_steps
