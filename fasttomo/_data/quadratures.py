"""Homodyne samples of an oscillator, as counts in bins of the phase and the quadrature.

At each phase the density is Σⱼ gⱼ ψⱼ(√2 x), a finite series of Hermite functions. Each diagonal of ρ gives a few of the
gⱼ, and the phase only rotates each diagonal. Quadratures are held in units with a vacuum variance of ½.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Complexes, Floats, Indices, real_array, real_number
from fasttomo._data.displacements import checked_levels, enough_levels
from fasttomo._data.effects import Effects
from fasttomo._data.record import Layout, Origin, Record
from fasttomo._messages import option
from fasttomo._operators import fock
from fasttomo._operators.basis import Basis, oscillator_basis
from fasttomo._operators.linear import Matrix
from fasttomo.kernels._machine import single_blas_thread

_MOST_PHASES = 128  # the largest number of bins of the phase
_MARGIN = 3.0  # this far beyond the top level's turning point, no state of those levels has a density above 1e-9


@dataclass(frozen=True, eq=False)
class Quadratures:
    """The bins of the phase and of the quadrature."""

    harmonics: Complexes  # (phases, 64): the mean of exp(ikθ) over the samples of each bin of the phase
    first: float  # the centre of the lowest bin of the quadrature
    width: float  # of each bin of the quadrature
    bins: int  # the number of bins of the quadrature
    efficiency: float
    unit: float  # the user's quadrature that is 1 here

    @property
    def centres(self) -> Floats:
        """The centres of the quadrature's bins."""
        return self.first + self.width * np.arange(self.bins)

    def series(self, basis: Basis) -> tuple[Matrix, Matrix]:
        """Two maps: from the coordinates to each diagonal's series, and from those to each phase's series.

        The series include the width of a bin as a factor.
        """
        levels = basis.dim
        terms = term_count(levels)
        phases = len(self.harmonics)
        entries = fock.loss(levels, self.efficiency) @ fock.to_entries(basis)
        products, offsets, orders = _diagonal_series(levels, self.width)
        harmonics = self.harmonics[:, np.abs(offsets)]
        weights = np.where(offsets >= 0, harmonics.real, -harmonics.imag) * np.where(offsets, math.sqrt(2), 1)
        rows = (terms * np.arange(phases)[:, None] + orders).ravel()
        columns = np.tile(np.arange(len(orders)), phases)
        by_phase = sparse.csr_array((weights.ravel(), (rows, columns)), (terms * phases, len(orders)))
        return sparse.csr_array(products @ entries), by_phase

    def layout(self, basis: Basis, is_normal: bool = False) -> Layout:
        """The layout with one setting for each bin of the phase."""
        phases = len(self.harmonics)
        products, by_phase = self.series(basis)
        table = fock.hermite_functions(math.sqrt(2) * self.centres, term_count(basis.dim)).T
        stages = (products,), (by_phase,), (np.eye(phases), table)
        effects = Effects(basis, (), sparse.identity(phases * self.bins, format="csr"), stages)
        settings = tuple(f"phase {angle:.3f}" for angle in np.angle(self.harmonics[:, 1]).tolist())
        outcomes = tuple(f"{centre:.4g}" for centre in (self.centres * self.unit).tolist()) * phases
        starts = np.arange(phases + 1) * self.bins
        return Layout(effects, starts, settings, outcomes, np.zeros(phases, bool), probe=self)

    def offset(self, counts: Floats, prior_std: float) -> float:
        """The offset c in a least-squares fit of c + a·cos θ + b·sin θ to each phase's mean, in the user's units."""
        table = counts.reshape(-1, self.bins)
        totals = table.sum(axis=1)
        phasors = self.harmonics[:, 1]
        design = np.c_[np.ones(len(phasors)), phasors.real, phasors.imag]
        penalty = np.diag([(self.unit / prior_std) ** 2, 0.01, 0.01])
        solution = np.linalg.solve(design.T * totals @ design + penalty, design.T @ table @ self.centres)
        return float(solution[0] * self.unit)

    def scaled(self, scale: float, offset: float) -> "Quadratures":
        """The bins for true quadratures that are scale·(x − offset), with the offset in the user's units."""
        return replace(self, first=scale * (self.first - offset / self.unit), width=scale * self.width)


def term_count(levels: int) -> int:
    """The length of a density's series. Averaging over a bin adds two terms."""
    return 2 * levels + 1


@lru_cache(maxsize=4)
@single_blas_thread()  # or the last bits, and so a seed's draws, would depend on the number of threads
def _diagonal_series(levels: int, width: float) -> tuple[Matrix, Indices, Indices]:
    """The map from the entries to the terms of each diagonal's series, and the diagonal and the order of each term.

    A bin's probability is width·(f + width²·f″/24), to fourth order in the width.
    """
    terms = term_count(levels)
    limit = math.sqrt(2 * terms) + 8
    u, step = np.linspace(-limit, limit, 8 * terms + 64, retstep=True)
    waves = fock.hermite_functions(u / math.sqrt(2), levels)
    functions = fock.hermite_functions(u, terms)
    curvatures = u**2 - 2 * np.arange(terms)[:, None] - 1  # ψₙ″/ψₙ
    averaged = functions * (1 + width**2 / 12 * curvatures) * width * step
    blocks = []
    offsets = []
    orders = []
    columns = []
    for offset in range(1 - levels, levels):
        k = abs(offset)
        order = np.arange(k % 2, terms - k, 2)
        block = averaged[order] @ (waves[: levels - k] * waves[k:]).T
        blocks.append(np.where(np.abs(block) > 1e-15 * width, block, 0))
        offsets += [offset] * len(order)
        orders += order.tolist()
        columns.append(fock.diagonal(levels, offset))
    products = sparse.csr_array(sparse.block_diag(blocks))[:, np.argsort(np.concatenate(columns))]
    products.eliminate_zeros()
    return products, np.array(offsets), np.array(orders)


def quadrature_record(phases: Any, samples: Any, vacuum_variance: Any, efficiency: Any, levels: Any) -> Record:
    """The record behind `Data.from_quadratures`."""
    angles = real_array(phases, "phases")
    given = real_array(samples, "samples")
    if angles.shape != given.shape or given.size < 2:
        raise ValueError(
            "phases must hold one angle for each of at least two samples, "
            f"got the shapes {angles.shape} and {given.shape}"
        )
    vacuum_variance = real_number(vacuum_variance, option("vacuum_variance"), 1e-100, 1e100)
    unit = math.sqrt(2 * vacuum_variance)
    efficiency = real_number(efficiency, "efficiency", 0.01, 1)
    angles = angles.ravel()
    x = given.ravel() / unit
    notes = _phase_notes(angles)
    _require_vacuum_noise(angles, x, unit)
    extent = max(float(np.quantile(np.abs(x), 1 - 1e-4)), 2.0)  # the largest |x|, apart from outliers
    levels = enough_levels(extent / math.sqrt(2 * efficiency)) if levels is None else checked_levels(levels)
    _require_enough_levels(x, levels, unit)
    first, width, places = _quadrature_bins(x, extent)
    harmonics, settings = _phase_bins(angles, extent)
    probe = Quadratures(harmonics, first, width, int(places.max()) + 3, efficiency, unit)
    counts = np.bincount(settings * probe.bins + places, minlength=len(harmonics) * probe.bins).astype(float)
    facts = (
        ("measured", f"quadratures, with a vacuum variance of {unit**2 / 2:g} and an efficiency of {efficiency:g}"),
        ("bins", f"{len(harmonics)} of the phase, and {probe.bins} of width {width * unit:.3g} of the quadrature"),
    )
    return Record(probe.layout(oscillator_basis(levels)), counts, notes=notes, origin=Origin(facts))


def _phase_notes(angles: Floats) -> tuple[str, ...]:
    largest = float(np.abs(angles).max())
    if largest <= 2.02 * math.pi:
        return ()
    if largest <= 720 and not (angles % 0.25).any():
        raise ValueError(f"the phases look like degrees (they reach {largest:g}); give radians, as numpy.radians does")
    return (
        f"The phases reach {largest:.4g}, and were taken as radians. If they are degrees, or if a large value marks "
        "an unknown phase, the result is wrong. If they are radians, give them modulo 2 pi to remove this warning.",
    )


def _require_vacuum_noise(angles: Floats, x: Floats, unit: float) -> None:
    """By the uncertainty relation, the mean square over these phases is at least √(1 − |⟨exp(2iθ)⟩|²)/2."""
    least = math.sqrt(max(1 - abs(np.exp(2j * angles).mean()) ** 2, 0)) / 2
    if x.var() < 0.85 * least * _least_variance_ratio(len(x)):
        raise ValueError(
            f"the samples have the variance {x.var() * unit**2:.3g}, less than any state gives with a vacuum variance "
            f"of {unit**2 / 2:g}; set "
            + option("vacuum_variance")
            + " to the variance that was measured with no signal"
        )


def _least_variance_ratio(count: int) -> float:
    """A lower limit, at five standard deviations, on the sample variance of `count` standard normal samples.

    The cube root of that variance is nearly normal (the Wilson-Hilferty approximation).
    """
    variance = 2 / (9 * (count - 1))
    return max(1 - variance - 5 * math.sqrt(variance), 0) ** 3


def _require_enough_levels(x: Floats, levels: int, unit: float) -> None:
    largest = x[np.abs(x).argmax()]
    turning_point = math.sqrt(2 * levels - 1)
    if abs(largest) > turning_point + _MARGIN:
        problem = f"the sample {largest * unit:.4g} is too large for any state on {levels} levels"
        more_levels = "increase " + option("levels") + f" (to at most {fock.MOST_LEVELS})"
        raise ValueError(f"{problem}; check " + option("vacuum_variance") + ", remove outliers, or " + more_levels)


def _quadrature_bins(x: Floats, extent: float) -> tuple[float, float, Indices]:
    """The first centre, the width, and each sample's bin. A state's fringes are no shorter than π/extent.

    Digitised samples lie on a lattice. Then every bin must hold the same number of the lattice's points.
    """
    width = 0.5 / extent
    distinct = np.unique(x)
    edge = distinct[0]
    gaps = np.diff(distinct)
    if len(distinct) > 8 and gaps.min() > width / 200:
        span = np.ptp(distinct)
        step = span / max(round(span / np.median(gaps)), 1)
        in_steps = (distinct - edge) / step
        is_lattice = np.abs(in_steps - np.rint(in_steps)).max() < 0.05
        if is_lattice:
            width = step * max(round(width / step), 1)
            edge = edge - step / 2
    edge -= 2 * width
    places = ((x - edge) / width + 1e-9).astype(np.intp)
    return float(edge + width / 2), float(width), places


def _phase_bins(angles: Floats, extent: float) -> tuple[Complexes, Indices]:
    """The harmonics of each bin, and each sample's bin. If there are few distinct phases, each has its own bin."""
    distinct, which, counts = np.unique(angles % (2 * math.pi), return_inverse=True, return_counts=True)
    most = min(math.ceil(math.pi * extent**2), _MOST_PHASES)  # a bin is 1/n wide, for the highest level n
    bins = np.arange(len(distinct))
    if len(distinct) > most:
        sectors = (distinct * most / (2 * math.pi)).astype(np.intp)
        bins = np.unique(sectors, return_inverse=True)[1]  # skips the empty sectors
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    harmonics = np.empty((len(starts), fock.MOST_LEVELS), complex)
    terms = counts / np.add.reduceat(counts, starts)[bins] + 0j
    phasors = np.exp(1j * distinct)
    for k in range(fock.MOST_LEVELS):
        harmonics[:, k] = np.add.reduceat(terms, starts)
        terms *= phasors
    return harmonics, bins[which]
