"""Rotations exp(−i θ·σ/2) of each qubit, or of a qudit, and coordinates in which they are straight lines."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._operators.basis import gell_mann
from fasttomo._operators.matrices import adjoint
from fasttomo._operators.space import Space
from fasttomo.kernels._backend import Backend

# A cloud that is wide for want of settings is a thin slab. Coordinates that turn shear it, by about its variance.
MOST_SHEAR = 100  # the square of that error, over that of shot noise
_SMALL_ANGLE = 1e-8  # its square is lost to rounding, so a difference quotient is good to eight digits
_TYPICAL_ANGLE = 0.3  # a change that needs much more of a turn than this is not taken for one
_PROBED = 128  # particles that measure a cloud's shape


@dataclass(frozen=True)
class Rotations:
    """Those that keep a space. A channel's output is what turns. Angles are arrays (n_axes, N)."""

    space: Space
    kernels: Backend
    shares: Floats | None = None  # each axis's rate over the overall one, unless all are alike

    @property
    def n_axes(self) -> int:
        """Three for each qubit, or one for each of a qudit's Gell-Mann matrices."""
        qubits = self.space.basis.qubits
        return 3 * qubits if qubits else self.space.basis.dim**2 - 1

    @property
    def shape(self) -> tuple[int, int]:
        """That of a user's rates: (qubits, 3), or one row for a qudit."""
        sites = self.space.basis.qubits or 1
        return sites, self.n_axes // sites

    @cached_property
    def axes(self) -> Indices:
        """Those that may turn. Only imaginary generators keep a matrix real, and none moves a diagonal one."""
        is_imaginary = gell_mann(self.space.basis.sites[0])[1:].imag.any(axis=(1, 2))
        is_allowed = is_imaginary & (self.space.entries == "real") | (self.space.entries == "complex")
        is_allowed = np.resize(is_allowed, self.n_axes)
        return np.flatnonzero(is_allowed if self.shares is None else is_allowed & (self.shares > 0))

    @cached_property
    def factors(self) -> Floats:
        """Each axis's rate over the overall one."""
        return np.where(np.isin(np.arange(self.n_axes), self.axes), 1.0 if self.shares is None else self.shares, 0.0)

    def about(self, axes: Indices) -> "Rotations":
        """Without the other axes."""
        return replace(self, shares=self.factors * np.isin(np.arange(self.n_axes), axes))

    def turned(self, x: Floats, angles: Floats) -> Floats:
        """The coordinates after each particle has turned by its own angles."""
        basis = self.space.basis
        if basis.qubits:
            return self.kernels.rotate_qubits(x, angles)
        values, vectors = np.linalg.eigh(np.tensordot(angles.T, gell_mann(basis.dim)[1:] / math.sqrt(2), 1))
        unitaries = np.kron(np.eye(basis.inputs), (vectors * np.exp(-1j * values)[:, None]) @ adjoint(vectors))
        turned = basis.coordinates(unitaries @ basis.matrices(x) @ adjoint(unitaries))
        return np.where(self.space.is_free[:, None], turned, x)

    def at_random(self, x: Floats, deviations: Floats, rng: np.random.Generator) -> Floats:
        """The coordinates after normal angles, with one deviation for each particle."""
        angles = np.zeros((self.n_axes, len(deviations)))
        self.kernels.diffuse(angles, self.axes, deviations, rng)
        return self.turned(x, angles if self.shares is None else angles * self.shares[:, None])

    @cached_property
    def _small_turns(self) -> Floats:
        return np.diag(_SMALL_ANGLE * np.isin(np.arange(self.n_axes), self.axes))

    def tangents(self, point: Floats) -> Floats:
        """The derivative of a state's coordinates by each angle, (D², n_axes)."""
        copies = np.repeat(point[:, None], self.n_axes, axis=1)
        return (self.turned(copies, self._small_turns) - copies) / _SMALL_ANGLE

    def variance_across(self, x: Floats) -> float:
        """The part of a cloud's total variance that no turn of its mean accounts for."""
        mean = x.mean(axis=1)
        directions, lengths, _ = np.linalg.svd(self.tangents(mean), full_matrices=False)
        offsets = x - mean[:, None]
        directions = directions[:, lengths > math.sqrt(_SMALL_ANGLE)]
        return float(np.square(offsets - directions @ (directions.T @ offsets)).sum()) / x.shape[1]


class Chart:
    """Polar coordinates about a cloud's mean: a particle is a state σ near the mean, turned by angles θ.

    Its flat coordinates are σ + tangents·θ. A linear update of those corrects the angles and keeps the spectrum,
    where a linear update of the state itself would cut across the arc and lose purity.
    """

    def __init__(self, rotations: Rotations, x: Floats) -> None:
        self.rotations = rotations
        self.centre = x.mean(axis=1, keepdims=True)
        self.tangents = rotations.tangents(self.centre[:, 0])
        squares, axes = np.linalg.eigh(self.tangents.T @ self.tangents)
        squares = np.maximum(squares, 1e-12)
        directions = self.tangents @ axes
        offsets = x[:, :: -(-x.shape[1] // _PROBED)] - self.centre
        along = np.square(directions.T @ offsets).mean(axis=1) / squares
        across = np.vdot(offsets, offsets) / offsets.shape[1] - along.sum()
        noise = max(across, 0) / max(len(rotations.space.free) - len(rotations.axes), 1)
        # Ridge regression: along a short tangent, the cloud's width is that of σ and says nothing of an angle.
        ridged = np.maximum(squares + noise / _TYPICAL_ANGLE**2 + 1e-8, np.sqrt(along * squares) / (2 * _TYPICAL_ANGLE))
        self.to_angles = (axes / ridged) @ directions.T

    def flattened(self, x: Floats) -> tuple[Floats, Floats]:
        """The flat coordinates of particles, and their angles."""
        angles = self.to_angles @ x - self.to_angles @ self.centre
        flat = self.rotations.turned(x, -angles)
        flat += self.tangents @ angles
        return flat, angles

    def moved(self, flat: Floats, angles: Floats, steps: Floats) -> Floats:
        """The coordinates of those particles, after steps in the flat ones."""
        angles = angles + self.to_angles @ steps
        return self.rotations.turned(flat + steps - self.tangents @ angles, angles)
