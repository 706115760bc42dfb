"""Simulation-based calibration: a truth drawn from the prior must look like one more draw from its posterior."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

import numpy as np
from scipy import stats

import fasttomo as ft

from .cells import Cell, target
from .runner import ratio_and_error, repeat

INTERVAL, REGION = 0.9, 0.95
COVERAGES = ("Fidelity, 90%", "Purity, 90%", "Ellipsoid, 95%")
COLUMNS = ("Ranks", "p", *COVERAGES, "Real / claimed", "Flagged", "Misfit", "Misses")


def _quantities(states: np.ndarray, pure: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The fidelity, the purity and the squared distance from the posterior mean, (N, 3)."""
    fidelity = np.einsum("nij,ji->n", states, pure).real
    return np.column_stack([fidelity, *(np.linalg.norm(states - centre, axis=(1, 2)) ** 2 for centre in (0, mean))])


def _trial(cell: Cell, method: str, fault: Callable, rng: np.random.Generator) -> list[float]:
    prior = cell.prior
    truth = prior.sample(1, rng)[0]
    data = ft.simulate.Apparatus(truth, prior, rng=rng).data(cell.shots, cell.settings)
    with fault():
        posterior = ft.fit(data, prior, method=method, n_particles=None if method == "exact" else 2000, rng=rng)
    quantities = partial(_quantities, pure=target(prior.dim, prior.is_channel), mean=posterior.mean)
    estimate, true = posterior.estimate(quantities), quantities(truth[None])[0]
    low, high = estimate.interval(INTERVAL)
    ranks, held = estimate.weights @ (estimate.samples < true), ((low <= true) & (true <= high)).astype(float)
    if true[1] > 1 - 1e-12 and estimate.std[1] < 1e-12:  # a pure prior's purity has no rank
        ranks[1] = held[1] = np.nan
    try:
        held[2] = posterior.region(REGION).contains(truth)
    except ValueError:  # the cloud is too thin to give a region
        held[2] = np.nan
    diagnostics = posterior.diagnostics
    return [*ranks, *held, true[2], estimate.mean[2], not diagnostics.converged, diagnostics.misfit]


def _defined(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


class Calibration:
    """The trials of one cell, and what they show.

    Attributes:
        histogram: Of the truth's ranks, for the least uniform of the three quantities.
        p_value: Of its χ² test, times the number of quantities.
        held: Whether the fidelity's interval, the purity's and the ellipsoid held the truth, where there was one.
        ratio: The real squared error over the claimed, which is the trace of the covariance. It has a `ratio_error`.
        flagged: The share of fits that said that they had not converged.
        misfits: How many fits said, wrongly, that the counts scatter beyond the model.
    """

    def __init__(self, cell: Cell, method: str = "exact", fault: Callable = nullcontext, mapper: Callable = map):
        self.trials = cell.trials
        results = repeat(partial(_trial, cell, method, fault), cell.name, cell.trials, mapper).T
        ranks, held, (real, claimed, flagged, misfit) = np.split(results, [3, 6])
        bins = int(np.clip(cell.trials // 5, 2, 10))
        histograms = [np.histogram(row.clip(0, 1), bins, (0, 1))[0] for row in map(_defined, ranks) if len(row)]
        self.histogram = min(histograms, key=lambda counts: stats.chisquare(counts).pvalue)
        self.p_value = min(stats.chisquare(self.histogram).pvalue * len(histograms), 1)
        self.held = dict(zip(("fidelity", "purity", "ellipsoid"), map(_defined, held), strict=True))
        self.ratio, self.ratio_error = ratio_and_error(real, claimed)
        self.flagged, self.misfits = flagged.mean(), int(misfit.sum())

    def coverage_scores(self) -> dict[str, float]:
        """How many standard errors each coverage is from its level."""
        return {
            name: (held.mean() - level) / np.sqrt(level * (1 - level) / len(held))
            for (name, held), level in zip(self.held.items(), (INTERVAL, INTERVAL, REGION), strict=True)
            if len(held)
        }

    def misses(self) -> list[str]:
        """The limits missed: coverage within three standard errors, the error within 15%, and ranks at p ≥ 0.001."""
        missed = {name: abs(score) > 3 for name, score in self.coverage_scores().items()}
        missed |= {"error": abs(self.ratio - 1) > 0.15, "ranks": self.p_value < 0.001}
        return [name for name, is_missed in missed.items() if is_missed]

    def row(self) -> list[str]:
        """The entries under `COLUMNS`."""
        bars = "".join("▁▂▃▄▅▆▇█"[round(7 * count / self.histogram.max())] for count in self.histogram)
        p_value = "<0.001" if self.p_value < 0.001 else f"{self.p_value:.3f}"
        ratio = f"{self.ratio:.2f} ± {self.ratio_error:.2f}"
        coverages = map(self._coverage, self.held.values())
        return [bars, p_value, *coverages, ratio, f"{self.flagged:.1%}", str(self.misfits), ", ".join(self.misses())]

    def _coverage(self, held: np.ndarray) -> str:
        if not len(held):
            return "–"
        return f"{held.mean():.1%}" + (f" of {len(held)}" if len(held) < self.trials else "")
