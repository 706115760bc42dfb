"""The latents of greatest likelihood, by SciPy's L-BFGS."""

from typing import Any

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._likelihood import Target
from fasttomo.kernels._numpy.move import evaluate

_IMPOSSIBLE = 1e30  # in place of an infinite loss, from which the line search would not retreat


def maximize(
    target: Target, z: Floats, tolerance: float, window: int, most_steps: int, stop: bytearray, threads: int
) -> bool:
    """Move `z` to the maximum, in place. Returns whether it got there: `window` steps gained less than `tolerance`."""
    from scipy.optimize import minimize

    losses = []

    def loss(point: Floats) -> tuple[float, Floats]:
        _, value, slope = evaluate(target, point[None].copy())
        return min(-float(value()[0]), _IMPOSSIBLE), -slope[0]

    def watch(intermediate_result: Any) -> None:
        losses.append(intermediate_result.fun)
        if stop[0] or (len(losses) > window and losses[-1 - window] - losses[-1] < tolerance):
            raise StopIteration

    options = {"maxiter": most_steps, "maxfun": 10 * most_steps, "ftol": 0, "gtol": 0, "maxls": 50}
    with np.errstate(all="ignore"):
        z[:] = minimize(loss, z, jac=True, method="L-BFGS-B", callback=watch, options=options).x
    return len(losses) < most_steps
