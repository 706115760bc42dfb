"""A series, reduced to a linear model of the few directions in which the source can turn.

The bank has a linear model of all coordinates, which is too slow to try many thousand sets of rates on. Here the other
directions are held at the forecast of its best filter, whose uncertainty along them joins the noise of the counts.
"""

import math

import numpy as np

from fasttomo._checks import Floats
from fasttomo._tracking.bank import Bank, Linearised, compressed
from fasttomo.kernels._walk import Walk

_SHORTEST = 0.005  # of the longest tangent's square; a direction with less is left out
_MOST_MISSED = 0.02  # of all the tangents' squares, before the directions are chosen again


class WalkRecorder:
    """Is shown the bank after each update."""

    def __init__(self, n_axes: int) -> None:
        self._size = n_axes
        self._directions: Floats | None = None  # orthonormal columns in the bank's frame, padded with zeros
        self._steps: list[tuple[Floats, ...]] = []
        self._diffusing: list[Floats] = []

    def record(self, bank: Bank) -> None:
        """Add the step that led to this bank."""
        step = bank.last
        if step is None:
            self._directions = None
            return
        if step.is_first or not self._spans(step.tangents):
            self._start(step)
        directions = self._directions
        assert directions is not None
        across = step.slopes - step.slopes @ directions @ directions.T
        noise = np.linalg.cholesky(_positive(across @ step.forecast_covariance @ across.T) + np.eye(len(across)))
        rows = np.linalg.solve(
            noise, np.column_stack([step.slopes @ directions, step.residuals - across @ step.forecast])
        )
        tangents = math.sqrt(step.elapsed) * step.tangents.T @ directions
        self._add(1, -step.shift @ directions, 0, tangents, *compressed(rows[:, :-1], rows[:, -1]), step.weight)
        self._diffusing[-1] += step.elapsed * directions.T @ step.diffusing @ directions

    def _spans(self, tangents: Floats) -> bool:
        if self._directions is None:
            return False
        return bool(np.square(tangents.T @ self._directions).sum() >= (1 - _MOST_MISSED) * np.square(tangents).sum())

    def _start(self, step: Linearised) -> None:
        """Choose the directions, and begin where the best filter stood before this step."""
        vectors, lengths, _ = np.linalg.svd(step.tangents, full_matrices=False)
        vectors = vectors[:, lengths**2 > _SHORTEST * lengths[0] ** 2]
        directions = self._directions = np.pad(vectors, [(0, 0), (0, self._size - vectors.shape[1])])
        mean = step.before @ directions
        covariance = directions.T @ step.covariance_before @ directions
        self._add(0, mean, covariance, np.zeros((self._size, self._size)), np.zeros((0, self._size)), np.zeros(0), 0)

    def _add(
        self,
        kept: float,
        shift: Floats,
        noise: Floats | float,
        tangents: Floats,
        slopes: Floats,
        residuals: Floats,
        weight: float,
    ) -> None:
        square = np.zeros((self._size, self._size))
        rows = np.zeros((self._size, self._size + 2))
        rows[: len(slopes)] = np.column_stack([slopes, residuals, np.full(len(slopes), weight)])
        self._steps.append((np.array(float(kept)), shift, square + noise, tangents, rows[:, :-2], *rows.T[-2:]))
        self._diffusing.append(square)

    def walk(self, diffusion: float) -> Walk | None:
        """The model at this rate of diffusion, or None if no step shows any turn."""
        if not any(tangents.any() for _, _, _, tangents, *_ in self._steps):
            return None
        walk = Walk(*(np.array(column, order="C") for column in zip(*self._steps, strict=True)))
        return walk._replace(noises=walk.noises + diffusion**2 * np.array(self._diffusing))


def _positive(matrix: Floats) -> Floats:
    """With very sharp counts, rounding can leave a covariance with negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)
