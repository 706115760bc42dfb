"""Counts whose variance is φ times that of shot noise: L becomes L_sat·φ^(−M/2)·exp(−deviance/2φ).

That is the shot-noise likelihood to the power 1/φ, so it needs no kernel. A learned φ is a block that holds log φ. The
factor φ^(−M/2) is counted with its prior, so that tempering starts from φ near 1 and the cloud narrows steadily.
"""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo._model.nuisance.signal import has_signal
from fasttomo._model.systematics import MOST_SCATTER

SCATTER = "scatter"
_RANGE = math.log(MOST_SCATTER)
_TRIES = 3  # Metropolis steps in a redraw; most of the first ones are taken


def saturated(record: Record) -> float:
    """log L_sat: the kernels' log L for a model that gives every count exactly."""
    layout = record.layout
    seen = (record.counts > 0) & ~record.layout.is_normal
    shares = record.counts[seen] / layout.totals(record.counts)[layout.setting_of[seen]]
    background = 0 if record.accidentals is None else layout.totals(record.accidentals) @ has_signal(record)
    return float(record.counts[seen] @ np.log(shares) + background)


def declared_offset(record: Record, factor: float, dof: float) -> float:
    """What a known φ adds to the log evidence, beside dividing the counts."""
    return (1 - 1 / factor) * saturated(record) - dof / 2 * math.log(factor)


class Scatter(NamedTuple):
    """A learned φ. Its block is (1, N)."""

    saturated: float
    power: float  # M/2

    @classmethod
    def of(cls, record: Record, dof: float) -> "Scatter":
        """For counts that have M = `dof`."""
        return cls(saturated(record), max(dof, 1e-9) / 2)

    @property
    def offset(self) -> float:
        """What the evidence lacks: L_sat, and the mean of φ^(−M/2) under the prior."""
        return self.saturated + math.log(-math.expm1(-self.power * _RANGE) / (self.power * _RANGE))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """The block before any count is taken in."""
        return np.asarray(-np.log1p(rng.random((1, count)) * math.expm1(-self.power * _RANGE)) / self.power)

    def softened(self, log_likelihood: Floats, block: Floats) -> Floats:
        """−deviance/2φ, from the log-likelihood under shot noise."""
        return np.asarray((log_likelihood - self.saturated) * np.exp(-block[0]))

    def redraw(self, block: Floats, log_likelihood: Floats, exponent: float, rng: np.random.Generator) -> None:
        """Draw log φ anew given the rest, in place, from proposals about its mode."""
        loss = np.clip(exponent * (self.saturated - log_likelihood), 1e-300, 1e300)
        mode = np.clip(np.log(loss / self.power), 0, _RANGE)
        width = 1 / np.hypot(math.sqrt(self.power), self.power - loss * np.exp(-mode))

        def log_weight(value: Floats) -> Floats:
            return np.asarray(np.abs(value - mode) / width - self.power * value - loss * np.exp(-value))

        for _ in range(_TRIES):
            trial = rng.laplace(mode, width)
            inside = np.clip(trial, 0, _RANGE)
            is_taken = -rng.exponential(size=len(loss)) < log_weight(inside) - log_weight(block[0])
            np.copyto(block[0], trial, where=is_taken & (trial == inside))
