"""The directions that no setting has measured since a tracker last started from the prior.

A cloud stays as wide as the prior along them. Nothing may carry that width into the directions that are measured.
"""

from dataclasses import dataclass, field

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._operators.space import Space
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.rotation import Rotations
from fasttomo.kernels._backend import Backend

_ROUNDING = 1e-6
_MOST_MIXING = 0.01  # the share of a turn's squared effect on these directions that may fall outside them
_REPAIRS = 4
_STIFFNESS = 1e-3  # a measured direction gives way by this share, so that a state beyond their reach is still mended


@dataclass(frozen=True)
class Unseen:
    """Orthonormal columns, (D², count)."""

    directions: Floats
    _axes: list[Indices] = field(default_factory=list)  # a cache

    @classmethod
    def everything(cls, space: Space) -> "Unseen":
        """Before any counts."""
        return cls(np.eye(space.basis.size**2)[:, space.free])

    @property
    def count(self) -> int:
        """Their number."""
        return int(self.directions.shape[1])

    def after(self, seen: Observation) -> "Unseen":
        """Less those that change an outcome's share of its setting. If none does, the result is this very object."""
        if not self.count:
            return self
        effects = seen.effects
        totals = seen.sums(seen.effects)
        is_counted = (seen.shots > 0) & (effects[:, 0] > 0)
        slopes = effects[is_counted] / effects[is_counted, :1] - totals[is_counted] / totals[is_counted, :1]
        slopes = slopes @ self.directions
        if np.abs(slopes).max(initial=0) < _ROUNDING:
            return self
        _, lengths, axes = np.linalg.svd(np.linalg.qr(slopes, mode="r"))
        return Unseen(self.directions @ axes[np.count_nonzero(lengths > _ROUNDING) :].T)

    def part(self, changes: Floats) -> Floats:
        """The projection of changes onto these directions."""
        return np.asarray(self.directions @ (self.directions.T @ changes))

    def harmless(self, rotations: Rotations) -> Rotations:
        """Only the axes whose turns keep these directions apart from the others, as Z does if X and Y are measured."""
        if not self.count:
            return rotations
        if not self._axes:
            probe = self.directions @ np.random.default_rng(0).standard_normal(self.count)
            changes = Rotations(rotations.space, rotations.kernels).tangents(probe / np.linalg.norm(probe))
            outside, whole = (np.square(each).sum(axis=0) for each in (changes - self.part(changes), changes))
            self._axes.append(np.flatnonzero(outside <= _MOST_MIXING * whole + _ROUNDING**2))
        return rotations.about(self._axes[0])

    def repaired(self, x: Floats, space: Space, kernels: Backend) -> Floats:
        """Particles that are brought close to the space by steps along these directions.

        Truncation alone would shrink what the counts have fixed, to make room for what they have not.
        """
        for _ in range(_REPAIRS if self.count else 0):
            steps = x.copy()
            kernels.project(space, steps)
            steps -= x
            along = self.part(steps) + _STIFFNESS * steps
            squares, gains = (np.einsum("in,in->n", steps, each) for each in (steps, along))
            x = x + along * (squares / (gains + 1e-300))
        return x
