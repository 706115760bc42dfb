"""The directions that no setting has measured since a tracker last started from the prior.

Along them a cloud stays as wide as the prior. Nothing may carry that width into the directions that are measured.
"""

from dataclasses import dataclass, field

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._operators.space import Space
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.rotation import Rotations
from fasttomo.kernels._backend import Backend

_ROUNDING = 1e-6
_MOST_MIXING = 0.01  # the share of a rotation's squared effect on these directions that may fall outside them
_PROJECTION_STEPS = 4
_MEASURED_SHARE = 1e-3  # of a step that goes along the measured directions, for when the others cannot reach the space


@dataclass(frozen=True)
class UnmeasuredDirections:
    """A subspace of the coordinates."""

    vectors: Floats  # orthonormal columns, (D², count)
    _axes: list[Indices] = field(default_factory=list)  # a cache for `preserving`

    @classmethod
    def all_of(cls, space: Space) -> "UnmeasuredDirections":
        """Every free direction, as before any counts."""
        return cls(np.eye(space.basis.size**2)[:, space.free])

    def emptied(self) -> "UnmeasuredDirections":
        """No directions, in the same space."""
        return UnmeasuredDirections(self.vectors[:, :0])

    @property
    def count(self) -> int:
        """The number of directions."""
        return int(self.vectors.shape[1])

    def after(self, observation: Observation) -> "UnmeasuredDirections":
        """Without the directions that change an outcome's probability. If none does, the result is this very object."""
        if not self.count:
            return self
        is_counted = (observation.shots > 0) & (observation.effects[:, 0] > 0)
        effects = observation.effects[is_counted]
        totals = observation.sums(observation.effects)[is_counted]
        slopes = (effects / effects[:, :1] - totals / totals[:, :1]) @ self.vectors
        if np.abs(slopes).max(initial=0) < _ROUNDING:
            return self
        _, singular_values, right_vectors = np.linalg.svd(np.linalg.qr(slopes, mode="r"))
        rank = np.count_nonzero(singular_values > _ROUNDING)
        return UnmeasuredDirections(self.vectors @ right_vectors[rank:].T)

    def component(self, columns: Floats) -> Floats:
        """The projection of each column onto these directions."""
        return np.asarray(self.vectors @ (self.vectors.T @ columns))

    def preserving(self, rotations: Rotations) -> Rotations:
        """The rotations that do not mix these directions with the others: those about Z, if X and Y are measured."""
        if not self.count:
            return rotations
        if not self._axes:
            probe = self.vectors @ np.random.default_rng(0).standard_normal(self.count)
            tangents = Rotations(rotations.space, rotations.kernels).tangents(probe / np.linalg.norm(probe))
            outside = np.square(tangents - self.component(tangents)).sum(axis=0)
            whole = np.square(tangents).sum(axis=0)
            self._axes.append(np.flatnonzero(outside <= _MOST_MIXING * whole + _ROUNDING**2))
        return rotations.about(self._axes[0])

    def moved_towards_space(self, x: Floats, space: Space, kernels: Backend) -> Floats:
        """Particles that are brought close to the space by steps along these directions.

        Truncation alone would shrink the measured coordinates too, to make room for the unmeasured ones.
        """
        if not self.count:
            return x
        for _ in range(_PROJECTION_STEPS):
            to_space = x.copy()
            kernels.project(space, to_space)
            to_space -= x
            direction = self.component(to_space) + _MEASURED_SHARE * to_space
            squared_distances = np.einsum("in,in->n", to_space, to_space)
            overlaps = np.einsum("in,in->n", to_space, direction)
            x = x + direction * (squared_distances / (overlaps + 1e-300))
        return x
