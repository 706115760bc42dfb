"""An oscillator's displaced parity, or the population of one level after a displacement."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Complexes, Floats, complex_array, real_array, whole_number
from fasttomo._data.effects import Effects
from fasttomo._data.record import Layout, Origin, Record
from fasttomo._data.signals import NOISE, binomial_counts, checked_errors, normal_counts, pair_layout, require_in_range
from fasttomo._messages import counted, option
from fasttomo._operators import fock
from fasttomo._operators.basis import Basis, oscillator_basis
from fasttomo._operators.linear import Matrix

HIGHEST_LEVEL = 32  # the highest Fock level that can be projected on
_NEIGHBOURS = 4  # the number of nearby points that each value is compared with, to guess the noise
_SIGNAL = 5.0  # a ring of values shows a signal if its mean square exceeds the noise's by this many standard deviations
_LEAST_SIGNAL = 0.003  # a signal with a smaller root mean square over a ring needs no extra levels


@dataclass(frozen=True, eq=False)
class Displacements:
    """Where phase space was measured, and with what."""

    alphas: Complexes
    level: int | None  # of the projector, or None for the parity

    @property
    def range(self) -> tuple[float, float]:
        """The least and the greatest eigenvalue of the observable."""
        return (-1.0, 1.0) if self.level is None else (0.0, 1.0)

    def layout(self, basis: Basis, is_normal: bool) -> Layout:
        """The layout with one setting for each displacement."""
        to_entries = fock.to_entries(basis)
        count = len(self.alphas)
        entries = np.vstack([self._entries(basis.dim), np.eye(basis.dim).ravel()])
        weights = sparse.identity(count + 1, format="csr")
        effects = Effects(basis, (), weights, ((entries @ to_entries,),))  # the observables, and then the identity
        labels = [f"alpha = {alpha.real:.4g}{alpha.imag:+.4g}i" for alpha in self.alphas.tolist()]
        observables = weights[:count]
        identities = weights[[count] * count]
        ranges = np.tile(self.range, (count, 1))
        return replace(pair_layout(effects, observables, identities, labels, ranges, is_normal), probe=self)

    def _entries(self, levels: int) -> Floats:
        if self.level is None:
            return fock.displaced_parities(self.alphas, levels)
        kets = fock.displaced_level(self.alphas, self.level, levels)
        parts = np.array_split(kets, 1 + kets.size * levels // 2**21)  # to limit the memory of the projectors
        return np.vstack([fock.entries_of(part[:, :, None] * part[:, None].conj()) for part in parts])

    def scaled(self, scale: float, offset: float) -> "Displacements":
        """The displacements multiplied by `scale`. The offset applies to the values, so it is ignored here."""
        return replace(self, alphas=self.alphas * scale)


@lru_cache(maxsize=1)
def scale_series(probe: Displacements, basis: Basis, order: int) -> tuple[list[Matrix], Floats]:
    """Maps Sⱼ and a matrix A, for which the values at the displacements exp(ε) α are A Σⱼ εʲ Sⱼ x."""
    first = fock.to_entries(basis)
    levels = basis.dim
    alphas = probe.alphas
    if probe.level is not None:
        first = fock.level_as_parity(probe.level, levels) @ first
        levels = levels + probe.level
        alphas = alphas / math.sqrt(2)
    maps = [fock.padding(levels, levels + order) @ first]
    dilation = fock.dilation(levels + order)
    for power in range(1, order + 1):
        maps.append(dilation @ maps[-1] / power)
    return maps, fock.displaced_parities(alphas, levels + order)


def displacement_record(alphas: Any, values: Any, observable: Any, errors: Any, shots: Any, levels: Any) -> Record:
    """The record behind `Data.from_displacements`."""
    points = complex_array(alphas, "alphas")
    given = real_array(values, "values")
    if points.shape != given.shape or not points.size:
        raise ValueError(
            f"alphas and values must have one shape, and must not be empty, got {points.shape} and {given.shape}"
        )
    if errors is not None and shots is not None:
        raise ValueError("give either errors or shots, not both")
    probe = Displacements(points.flatten(), _checked_level(observable))
    ranges = np.tile(probe.range, (given.size, 1))
    if shots is not None:
        counts = binomial_counts(given, shots, ranges)
        noise = np.ptp(probe.range) / 2 / np.sqrt(counts.reshape(-1, 2).sum(axis=1))
    else:
        if errors is None:
            noise = _neighbour_scatter(probe.alphas, given.ravel())
        else:
            noise = checked_errors(errors, given.shape)
        require_in_range(given.ravel(), noise, ranges, "parity" if probe.level is None else "population")
        counts = normal_counts(given.ravel(), noise, ranges)
    if levels is None:
        levels = enough_levels(_signal_radius(probe, given.ravel(), noise))
    layout = probe.layout(oscillator_basis(checked_levels(levels)), is_normal=shots is None)
    if errors is None and shots is None:
        layout = replace(layout, unknown=(NOISE,))
    what = "the parity" if probe.level is None else f"the population of level {probe.level}"
    measured = f"{what}, at displacements up to |alpha| = {np.abs(points).max():.3g}"
    return Record(layout, counts, origin=Origin((("measured", measured),)))


def _checked_level(observable: Any) -> int | None:
    if isinstance(observable, str) and observable == "parity":
        return None
    try:
        return whole_number(observable, "observable", 0, HIGHEST_LEVEL)
    except ValueError:
        raise ValueError(
            f"observable must be 'parity', or a number n from 0 to {HIGHEST_LEVEL} for the projector on level n, "
            f"got {observable!r:.40}"
        ) from None


def checked_levels(levels: Any) -> int:
    """Check the number of Fock levels that a user gives."""
    return whole_number(levels, option("levels"), 2, fock.MOST_LEVELS)


def enough_levels(radius: float) -> int:
    """The cutoff for a state that ends at this |α|. Level n reaches to about |α|² = n, and the rest is a margin."""
    return min(math.ceil(1.3 * radius**2) + 5, fock.MOST_LEVELS)


def _neighbour_scatter(alphas: Complexes, values: Floats) -> Floats:
    """A first guess at the noise, from how far values typically lie from the mean of their neighbours."""
    from scipy.spatial import KDTree

    if len(values) < 25:
        raise ValueError(f"the noise cannot be learned from {counted(len(values), 'value')}; give errors or shots")
    points = np.c_[alphas.real, alphas.imag]
    nearest = KDTree(points).query(points, _NEIGHBOURS + 1)[1]
    neighbour_means = (values[nearest].sum(axis=1) - values) / _NEIGHBOURS
    residuals = values - neighbour_means
    # For normal noise, the standard deviation is 1.4826 times the median absolute value.
    scatter = 1.4826 * np.median(np.abs(residuals)) / math.sqrt(1 + 1 / _NEIGHBOURS)
    return np.full(len(values), max(scatter, 1e-4))


def _signal_radius(probe: Displacements, values: Floats, noise: Floats) -> float:
    """The largest |α| at which a ring of values differs from the background, which the outermost ring shows."""
    radii = np.abs(probe.alphas)
    order = np.argsort(-radii, kind="stable")
    n_rings = min(max(len(order) // 12, 1), 60)
    rings = np.array_split(order, n_rings)
    offset = np.clip(np.median(values[rings[0]]), -0.1, 0.1) if len(rings) > 4 else 0
    for ring in rings:
        excess = np.mean((values[ring] - offset) ** 2 - noise[ring] ** 2)
        excess_std = math.sqrt(2 * np.mean(noise[ring] ** 4) / len(ring))
        if excess > max(_SIGNAL * excess_std, _LEAST_SIGNAL**2):
            radius = float(radii[ring].max()) - math.sqrt(probe.level or 0) / 2
            return max(radius, 1)
    return float(radii.max())
