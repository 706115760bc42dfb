"""One number: its posterior, its course over time, and the risk of a study."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from fasttomo._checks import credible_level, real_array, real_number
from fasttomo._posterior.estimate import Estimate
from fasttomo._simulation.study import Study
from fasttomo.plot._canvas import BLUE, RED, axes, checked, legend, open_frame

_BINS = 40


def _single(estimate: Estimate) -> Estimate:
    if checked(estimate, Estimate, "estimate").samples.ndim > 1:
        raise ValueError(f"estimate must be of one number, got shape {estimate.mean.shape}; index it, as estimate[0]")
    return estimate


def distribution(
    estimate: Estimate, *, level: float = 0.95, truth: float | None = None, label: str = "", ax: Axes | None = None
) -> Axes:
    """The posterior density of a number, with its mean and its credible interval. `label` names the number."""
    checked(label, str, "label")
    low, high = _single(estimate).interval(level)
    truth = None if truth is None else real_number(truth, "truth")
    ax = axes(ax)
    start, stop = estimate.interval(max(0.999, (1 + level) / 2))
    if stop - start > 1e-10 * abs(estimate.mean):
        masses, edges = np.histogram(estimate.samples, _BINS, (start, stop), weights=estimate.weights)
        density = masses / np.diff(edges)
        ax.stairs(density, edges, color=BLUE)
        inside = np.clip(edges, low, high)
        ax.stairs(density, inside, fill=True, color=BLUE, alpha=0.3, lw=0, label=f"{100 * level:g}% interval")
        ax.set_ylim(0, 1.35 * density.max())
    ax.axvline(estimate.mean, ymax=0.8, color="black", lw=1, label="mean")
    if truth is not None:
        ax.axvline(truth, ymax=0.8, color=RED, ls="--", lw=1, label="truth")
    ax.set(yticks=[], title=str(estimate))
    ax.locator_params("x", nbins=4)
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 4))
    legend(ax, loc="upper center", ncols=3, columnspacing=1, handlelength=1.2)
    return open_frame(ax, label, "posterior density")


def beside(estimate: Estimate, name: str, ax: Axes) -> None:
    """Outline another estimate on the axes of a `distribution`, scaled to the same height."""
    start, stop = estimate.interval(0.999)
    height = ax.get_ylim()[1] / 1.35
    masses, edges = np.histogram(estimate.samples, _BINS // 2, (start, stop + 1e-12), weights=estimate.weights)
    ax.stairs(masses * height / masses.max(), edges, color="0.45", lw=1, label=name)
    ax.set(ylim=(0, 1.5 * height), title=f"{ax.get_title()}\n{name}: {estimate}")
    legend(ax, loc="upper center", ncols=2, columnspacing=1, handlelength=1.2)


def over_time(
    times: ArrayLike,
    estimates: Iterable[Estimate | ArrayLike],
    *,
    level: float = 0.95,
    truth: ArrayLike | None = None,
    label: str = "",
    ax: Axes | None = None,
) -> Axes:
    """A number over time, with its credible band. Calls on the same axes take further colours.

    Args:
        times: (T,).
        estimates: For each time an `Estimate`, or (mean, low, high), which spares a long run its particles.
        level: The level of the band, for each `Estimate`.
        truth: The true value, or one for each time.
        label: The name of the number.
        ax: The axes to draw on.
    """
    checked(label, str, "label")
    times = real_array(times, "times")
    level = credible_level(level)
    if not isinstance(estimates, Iterable) or isinstance(estimates, Estimate):
        raise ValueError(f"estimates must be a list with an entry for each time, got {estimates!r:.60}")
    rows = [(_single(each).mean, *each.interval(level)) if isinstance(each, Estimate) else each for each in estimates]
    band = real_array(rows, "estimates")
    if times.ndim != 1 or band.shape != (len(times), 3):
        raise ValueError(
            f"estimates must hold an Estimate or (mean, low, high) for each of the times {times.shape}, "
            f"got shape {band.shape}"
        )
    truth = None if truth is None else real_array(truth, "truth")
    if truth is not None and truth.shape not in ((), times.shape):
        raise ValueError(f"truth must be one number or one for each of {len(times)} times, got shape {truth.shape}")
    ax = axes(ax)
    (line,) = ax.plot(times, band[:, 0], lw=1.2, label=label)
    ax.fill_between(times, band[:, 1], band[:, 2], color=line.get_color(), alpha=0.25, lw=0)
    if truth is not None:
        name = "" if "truth" in ax.get_legend_handles_labels()[1] else "truth"
        ax.plot(times, np.broadcast_to(truth, times.shape), color="black", lw=0.8, ls="--", label=name)
    ax.margins(x=0)
    ax.ticklabel_format(axis="y", useOffset=False)
    names = ax.get_legend_handles_labels()[1]
    if len(names) > 1 or truth is not None:
        legend(ax, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=len(names))
    return open_frame(ax, "time", label if len(set(names) - {"truth"}) == 1 else "")


def risk(study: Study, *, label: str = "", ax: Axes | None = None) -> Axes:
    """A study's mean loss after each setting, with a band of one standard error. `label` goes into the legend."""
    checked(label, str, "label")
    mean = checked(study, Study, "study").risk
    error = study.risk_error
    ax = axes(ax)
    steps = np.arange(len(mean))
    (line,) = ax.plot(steps, mean, lw=1.2, label=label)
    if np.isfinite(error).all():
        ax.fill_between(steps, mean - error, mean + error, color=line.get_color(), alpha=0.25, lw=0)
    if (mean > 0).all():
        ax.set_yscale("log")
    ax.margins(x=0)
    ax.locator_params("x", integer=True)
    if label:
        legend(ax)
    return open_frame(ax, "settings measured", "risk")
