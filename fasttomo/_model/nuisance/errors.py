"""A block of errors with one prior standard deviation σ, declared or learned. Each error is σ times its latent."""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._model.systematics import LEARN, Labels, Size
from fasttomo.kernels._likelihood import Step, Vector
from fasttomo.kernels._numpy.nuisance.errors import std_of

# The log-normal prior of a learned σ reaches from a good apparatus's 0.001 to a poor one's 0.1.
_MEDIAN = 0.01
_LOG_STD = 1.5
_TRIES = 3  # Metropolis steps in a redraw


class Rows:
    """Gives each label a row of a block, after those that it has already."""

    def __init__(self, block: str, known: Labels, size: Size = None) -> None:
        self.block = block
        self._size = size
        first = (block,) if size == LEARN else ()  # a learned σ has the first row
        self._rows = {label: row for row, label in enumerate(known.get(block, first))}

    def __getitem__(self, label: str) -> int:
        assert label != self.block, "that is the label of a learned σ"
        return self._rows.setdefault(label, len(self._rows))

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels, in the order of their rows."""
        return tuple(self._rows)

    def errors(self, kernel: str, stage: Vector, numbers: Floats, parts: list[tuple[int, ...]]) -> "Errors":
        """The block, once every row is known."""
        prior = (_MEDIAN, _LOG_STD) if self._size == LEARN else (self._size, 0.0)
        step = Step(kernel, stage, self.block, len(self._rows), np.r_[prior, numbers], np.array(parts, np.intp))
        return Errors(step, self.labels)


class Errors(NamedTuple):
    """The step's first two numbers give σ = numbers[0]·exp(numbers[1]·z[0])."""

    step: Step
    labels: tuple[str, ...]

    @property
    def is_learned(self) -> bool:
        """Whether σ is learned."""
        return bool(self.step.numbers[1])

    def std(self, z: Floats) -> Floats:
        """σ in each particle."""
        return std_of(self.step, z)

    def values(self, z: Floats) -> dict[str, Floats]:
        """Each error, and a learned σ, by label."""
        std = self.std(z)
        values = dict(zip(self.labels, z * std, strict=True))
        return values | {self.step.block: std} if self.is_learned else values

    def redraw(self, z: Floats, rng: np.random.Generator) -> None:
        """Draw σ anew with the errors held fixed, in place. Where counts fix the errors, no other move can change σ."""
        count = len(z) - 1
        squares = np.einsum("in,in->n", z[1:], z[1:])
        shift = np.zeros(z.shape[1])

        def log_density(shift: Floats) -> Floats:
            """Of log σ, by its change."""
            return np.asarray(-((z[0] + shift / _LOG_STD) ** 2 + squares * np.exp(-2 * shift)) / 2 - count * shift)

        for _ in range(_TRIES):
            trial = shift + rng.normal(size=len(shift)) * 2 / math.sqrt(2 * count)
            is_taken = -rng.exponential(size=len(shift)) < log_density(trial) - log_density(shift)
            shift = np.where(is_taken, trial, shift)
        z[0] += shift / _LOG_STD
        z[1:] *= np.exp(-shift)
