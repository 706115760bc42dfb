"""An oscillator's data where they were taken, and their residuals from the whole model."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from fasttomo._checks import Complexes, Floats
from fasttomo._data.displacements import Displacements
from fasttomo._data.quadratures import Quadratures
from fasttomo._data.record import Probe, Record
from fasttomo._data.signals import values_of
from fasttomo._posterior.predictions import Draws, deviances
from fasttomo._posterior.result import Result
from fasttomo.plot._canvas import BLUE, colour_bar, legend, open_frame, signed_scale
from fasttomo.plot._phase_space import phase_plane

_RESIDUAL_SCALE = signed_scale(4)  # standard deviations
_MOST_HISTOGRAMS = 12
_LEAST_FILLED = 0.7  # of a grid's cells, as in a disc. Sparser points are drawn as dots
_DOT_AREA = 9000  # of all dots together, in square points


def probe_of(result: Result) -> Probe | None:
    """How the oscillator was measured, if the posterior knows."""
    return None if result.record is None else result.record.layout.probe


def measured_reach(probe: Probe | None) -> float:
    """The largest |Re α| or |Im α| of any displacements, with room to draw them."""
    if not isinstance(probe, Displacements):
        return 0
    margin = 1 / math.sqrt(len(probe.alphas))  # about half a cell of a square grid
    return (1 + margin) * float(np.abs([probe.alphas.real, probe.alphas.imag]).max())


def data_panels(result: Result, reach: float, left: Axes, right: Axes) -> None:
    """The data, and how far they lie above the fit, which includes the learned errors of the apparatus and noise."""
    record = result.record
    assert record is not None
    draws = Draws(result.sample, record, result.errors)
    expected = draws.expected().mean(axis=1)
    squares = deviances(record, expected) / draws.scatter.mean()
    signs = np.sign(record.counts - expected)
    probe = record.layout.probe
    if isinstance(probe, Displacements):
        residuals = signs[record.layout.starts[:-1]] * np.sqrt(record.layout.totals(squares))
        _displacements(record, probe, residuals, reach, left, right)
    elif isinstance(probe, Quadratures):
        _quadratures(probe, record.counts, expected, signs * np.sqrt(squares), left, right)


def _displacements(
    record: Record, probe: Displacements, residuals: Floats, reach: float, left: Axes, right: Axes
) -> None:
    """The values of a repeated displacement are averaged, and its residuals combined into one of unit variance."""
    alphas, which, repeats = np.unique(probe.alphas.round(6), return_inverse=True, return_counts=True)
    weights = record.layout.totals(record.counts)
    values = np.bincount(which, weights * values_of(record.layout, record.counts)) / np.bincount(which, weights)
    residuals = np.bincount(which, residuals) / np.sqrt(repeats)
    scale = signed_scale(np.abs(values).max()) if probe.level is None else _positive_scale(values.max())
    colour_bar(left, _at_points(alphas, values, scale, left))
    colour_bar(right, _at_points(alphas, residuals, _RESIDUAL_SCALE, right), extend="both")
    name = "parity" if probe.level is None else f"population of level {probe.level}"
    phase_plane(left, reach, f"measured {name}")
    phase_plane(right, reach, "value above the fit (σ)")


def _positive_scale(limit: float) -> dict[str, Any]:
    return {"cmap": "Blues", "vmin": 0, "vmax": max(limit, 1e-12)}


def _at_points(alphas: Complexes, values: Floats, scale: dict[str, Any], ax: Axes) -> ScalarMappable:
    """Cells if the points lie on a grid, and otherwise dots. What was not measured is grey."""
    ax.set_facecolor("0.8")
    xs, columns = np.unique(alphas.real, return_inverse=True)
    ys, rows = np.unique(alphas.imag, return_inverse=True)
    if min(len(xs), len(ys)) < 4 or len(alphas) < _LEAST_FILLED * len(xs) * len(ys):
        size = np.clip(_DOT_AREA / len(alphas), 1, 30)
        return ax.scatter(alphas.real, alphas.imag, size, values, linewidths=0, rasterized=True, **scale)
    cells = np.full((len(ys), len(xs)), np.nan)
    cells[rows, columns] = values
    return ax.pcolormesh(xs, ys, cells, shading="nearest", rasterized=True, **scale)


def _quadratures(
    probe: Quadratures, counts: Floats, expected: Floats, residuals: Floats, left: Axes, right: Axes
) -> None:
    phases = _phases(probe)
    order = np.argsort(phases)
    phases = phases[order]
    counts, expected, residuals = (each.reshape(-1, probe.bins)[order] for each in (counts, expected, residuals))
    edges = probe.unit * (probe.first + probe.width * (np.arange(probe.bins + 1) - 0.5))
    norms = counts.sum(axis=1, keepdims=True) * probe.width * probe.unit
    measured = counts / norms
    fitted = expected / norms
    cells: ScalarMappable
    if len(phases) <= _MOST_HISTOGRAMS:
        _histograms(edges, measured, fitted, left)
        cells = right.pcolormesh(edges, np.arange(len(phases) + 1) - 0.5, residuals, rasterized=True, **_RESIDUAL_SCALE)
        for ax in (left, right):
            ax.set_yticks(range(len(phases)), [f"{phase:.2f}".replace("-", "−") for phase in phases])
            ax.set(xlim=(edges[0], edges[-1]), xlabel="quadrature", ylabel="phase (radians)")
    else:
        scale = _positive_scale(1.2 * fitted.max())
        colour_bar(left, _by_phase(phases, edges, measured, scale, left), extend="max")
        left.set_title("measured probability density")
        cells = _by_phase(phases, edges, residuals, _RESIDUAL_SCALE, right)
    colour_bar(right, cells, extend="both")
    right.set_title("count above the fit (σ)")
    right.grid(False)


def _phases(probe: Quadratures) -> Floats:
    """Those of the bins, from 0 to 2π, or from −π to π if that keeps them closer together."""
    signed = np.angle(probe.harmonics[:, 1]).round(9) + 0.0
    positive = signed % (2 * math.pi)
    return np.asarray(signed if np.ptp(signed) < 0.8 * np.ptp(positive) else positive)


def _histograms(edges: Floats, measured: Floats, fitted: Floats, ax: Axes) -> None:
    """One above the other, each standing on the tick of its phase."""
    height = max(measured.max(), fitted.max()) / 0.95
    centres = (edges[:-1] + edges[1:]) / 2
    for row, (found, fit) in enumerate(zip(measured / height, fitted / height, strict=True)):
        ax.stairs(row + found, edges, baseline=row, fill=True, color=BLUE, alpha=0.45, lw=0)
        ax.plot(centres, row + fit, color="black", lw=0.8, label=None if row else "fit")
    ax.set(ylim=(0, len(measured)), title="measured histograms")
    legend(ax, loc="upper right", handlelength=1.2, borderaxespad=0)
    open_frame(ax, "", "")


def _by_phase(phases: Floats, edges: Floats, values: Floats, scale: dict[str, Any], ax: Axes) -> ScalarMappable:
    """A column for each phase. It meets its neighbours, unless a gap lies between them, which is grey."""
    gaps = np.diff(phases)
    usual = np.median(gaps)
    halves = np.r_[usual, np.where(gaps < 1.7 * usual, gaps, usual), usual] / 2
    sides = np.c_[phases - halves[:-1], phases + halves[1:]].ravel()
    cells = np.full((len(edges) - 1, len(sides) - 1), np.nan)
    cells[:, ::2] = values.T
    ax.set(facecolor="0.8", xlabel="phase (radians)", ylabel="quadrature")
    ax.grid(False)
    return ax.pcolormesh(sides, edges, cells, rasterized=True, **scale)
