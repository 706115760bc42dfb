"""Step sizes that follow the heavier of PowerLaw's first two columns. csrc/prior/order.pxi explains them."""

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Floats
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._numpy.factor import Tail
from fasttomo.kernels._numpy.noise import RandomDraws


def _log_root(factor_map: FactorMap, z: Floats) -> Floats:
    at = factor_map.positions.tail
    return np.asarray(Tail(factor_map, z[:, at : at + 2]).log_w[:, 1] / 2)


def swap_columns(factor_map: FactorMap, values: Floats, which: NDArray[np.bool_]) -> None:
    """Swap the entries of the first two columns, in those rows of `values` (N, P) that the mask `which` marks."""
    at = factor_map.positions.tail
    columns = values[which, :at].reshape(-1, factor_map.space.basis.size, factor_map.space.rank, 2)
    columns[:, :, [0, 1]] = columns[:, :, [1, 0]]
    values[which, :at] = columns.reshape(-1, at)


def is_second_heavier(factor_map: FactorMap, z: Floats) -> NDArray[np.bool_]:
    """Whether the second column has more weight than the first, for each row of latents."""
    return _log_root(factor_map, z) > 0


def order_steps(factor_map: FactorMap, z: Floats, steps: Floats, random: RandomDraws) -> Floats:
    """Swap the steps (N, P) or keep them. Returns the power of √w₂ that gives the odds against that choice."""
    power = 4 * np.log((steps[:, 2] + 1e-300) / (steps[:, 0] + 1e-300))
    u = random.uniform()
    is_swapped = np.log(u / (1 - u)) < power * _log_root(factor_map, z)
    swap_columns(factor_map, steps, is_swapped)
    at = factor_map.positions
    tail = [at.tail, at.tail + 1]
    least = steps[:, [*tail, at.rates or at.tail]].min(axis=1, keepdims=True)
    steps[:, tail] = np.where(is_swapped[:, None], least, steps[:, tail])
    return np.where(is_swapped, -power, power)


def log_order_probability(factor_map: FactorMap, z: Floats, power: Floats) -> Floats:
    """The log probability of the choice that `order_steps` made, at these latents."""
    return np.asarray(-np.logaddexp(0, power * _log_root(factor_map, z)))
