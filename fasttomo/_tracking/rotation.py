"""Rotations exp(−i θ·σ/2) of each qubit, or of a qudit, and coordinates in which they are straight lines."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Floats, Indices
from fasttomo._operators.basis import gell_mann
from fasttomo._operators.matrices import adjoint
from fasttomo._operators.space import Space
from fasttomo.kernels._backend import Backend

# A cloud that is wide because settings are missing is a thin slab. Polar coordinates shear it, by about its variance.
MOST_SHEAR = 100  # the limit on the square of that error, over the variance of shot noise
_SMALL_ANGLE = 1e-8  # its square is lost to rounding, so a difference quotient is good to eight digits
_TYPICAL_ANGLE = 0.3  # a change that would need a much larger angle than this is not taken to be a rotation
_PROBED = 128  # particles that measure a cloud's shape


@dataclass(frozen=True)
class Rotations:
    """The rotations that keep states within a space. They act on a channel's output. Angles are (n_axes, N)."""

    space: Space
    kernels: Backend
    shares: Floats | None = None  # each axis's rate over the overall rate, or None if all are equal

    @property
    def n_axes(self) -> int:
        """Three for each qubit, or one for each of a qudit's Gell-Mann matrices."""
        qubits = self.space.basis.qubits
        return 3 * qubits if qubits else self.space.basis.dim**2 - 1

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a user's rates by axis: (qubits, 3), or one row for a qudit."""
        sites = self.space.basis.qubits or 1
        return sites, self.n_axes // sites

    @cached_property
    def axes(self) -> Indices:
        """The axes that may rotate. Only imaginary generators keep a matrix real, and none keeps it diagonal."""
        is_allowed = np.full(self.n_axes, self.space.entries == "complex")
        if self.space.entries == "real":
            is_imaginary = gell_mann(self.space.basis.sites[0])[1:].imag.any(axis=(1, 2))
            is_allowed = np.resize(is_imaginary, self.n_axes)
        if self.shares is not None:
            is_allowed &= self.shares > 0
        return np.flatnonzero(is_allowed)

    def _mask(self, axes: Indices) -> NDArray[np.bool_]:
        return np.isin(np.arange(self.n_axes), axes)

    @cached_property
    def relative_rates(self) -> Floats:
        """Each axis's rate over the overall rate. It is 0 for an axis that may not rotate."""
        return np.where(self._mask(self.axes), 1.0 if self.shares is None else self.shares, 0.0)

    def about(self, axes: Indices) -> "Rotations":
        """The rotations about only these axes."""
        return replace(self, shares=self.relative_rates * self._mask(axes))

    def rotated(self, x: Floats, angles: Floats) -> Floats:
        """The coordinates after each particle has rotated by its own angles."""
        basis = self.space.basis
        if basis.qubits:
            return self.kernels.rotate_qubits(x, angles)
        generators = gell_mann(basis.dim)[1:] / math.sqrt(2)
        values, vectors = np.linalg.eigh(np.tensordot(angles.T, generators, 1))
        on_output = (vectors * np.exp(-1j * values)[:, None]) @ adjoint(vectors)
        unitaries = np.kron(np.eye(basis.inputs), on_output)
        rotated = basis.coordinates(unitaries @ basis.matrices(x) @ adjoint(unitaries))
        return np.where(self.space.is_free[:, None], rotated, x)

    def randomly_rotated(self, x: Floats, stds: Floats, rng: np.random.Generator) -> Floats:
        """The coordinates after rotations by normal angles, with one standard deviation for each particle."""
        angles = np.zeros((self.n_axes, len(stds)))
        self.kernels.diffuse(angles, self.axes, stds, rng)
        return self.rotated(x, angles if self.shares is None else angles * self.shares[:, None])

    @cached_property
    def _small_angles(self) -> Floats:
        return np.diag(_SMALL_ANGLE * self._mask(self.axes))

    def tangents(self, point: Floats) -> Floats:
        """The derivative of a state's coordinates by each angle, (D², n_axes)."""
        copies = np.repeat(point[:, None], self.n_axes, axis=1)
        return (self.rotated(copies, self._small_angles) - copies) / _SMALL_ANGLE

    def variance_across(self, x: Floats) -> float:
        """The part of a cloud's total variance that no rotation of its mean accounts for."""
        mean = x.mean(axis=1)
        directions, lengths, _ = np.linalg.svd(self.tangents(mean), full_matrices=False)
        offsets = x - mean[:, None]
        directions = directions[:, lengths > math.sqrt(_SMALL_ANGLE)]
        return float(np.square(offsets - directions @ (directions.T @ offsets)).sum()) / x.shape[1]


class PolarCoordinates:
    """Polar coordinates about a cloud's mean: a particle is a state σ near the mean, rotated by angles θ.

    Its flat coordinates are σ + tangents·θ. A linear update of those corrects the angles and keeps the spectrum,
    where a linear update of the state itself would cut across the arc and lose purity.
    """

    def __init__(self, rotations: Rotations, x: Floats) -> None:
        self.rotations = rotations
        self.centre = x.mean(axis=1, keepdims=True)
        self.tangents = rotations.tangents(self.centre[:, 0])
        squared_lengths, axes = np.linalg.eigh(self.tangents.T @ self.tangents)
        squared_lengths = np.maximum(squared_lengths, 1e-12)
        directions = self.tangents @ axes
        offsets = x[:, :: math.ceil(x.shape[1] / _PROBED)] - self.centre
        variances_along = np.square(directions.T @ offsets).mean(axis=1) / squared_lengths
        variance_across = np.vdot(offsets, offsets) / offsets.shape[1] - variances_along.sum()
        noise = max(variance_across, 0) / max(len(rotations.space.free) - len(rotations.axes), 1)
        # Ridge regression: along a short tangent, the cloud's width is that of σ and says nothing about an angle.
        regularised = squared_lengths + noise / _TYPICAL_ANGLE**2 + 1e-8
        floor = np.sqrt(variances_along * squared_lengths) / (2 * _TYPICAL_ANGLE)
        self.to_angles = (axes / np.maximum(regularised, floor)) @ directions.T

    def flattened(self, x: Floats) -> tuple[Floats, Floats]:
        """The flat coordinates of particles, and their angles."""
        angles = self.to_angles @ x - self.to_angles @ self.centre
        flat = self.rotations.rotated(x, -angles)
        flat += self.tangents @ angles
        return flat, angles

    def moved(self, flat: Floats, angles: Floats, steps: Floats) -> Floats:
        """The ordinary coordinates of those particles, after steps in their flat coordinates."""
        angles = angles + self.to_angles @ steps
        return self.rotations.rotated(flat + steps - self.tangents @ angles, angles)
