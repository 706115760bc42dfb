"""The one-page summary of a source that changes."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence

from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fasttomo._messages import counted
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.posterior import warnings_of
from fasttomo._tracking.series import Track, drifting_axes
from fasttomo._tracking.tracker import Tracker, rates_of
from fasttomo.plot._canvas import RED, checked
from fasttomo.plot._estimates import distribution, over_time
from fasttomo.plot._pages import mean_panels, new_page

_UNITS = {"diffusion": "per √time", "rotation": "radians per √time"}


def tracking_summary(
    tracker: Tracker | Track,
    times: ArrayLike,
    series: Mapping[str, Iterable[Estimate | ArrayLike]],
    *,
    level: float = 0.95,
    title: str = "",
    warnings: Sequence[str] = (),
) -> Figure:
    """A page with each of `series` over time, the jumps, the latest mean, the rates and the warnings.

    `series` maps a name to estimates, as `over_time` takes them. `warnings` are shown beside the tracker's own.
    """
    turning = f"rotates about: {drifting_axes(tracker)}" if isinstance(tracker, Track) else ""
    tracker = tracker.tracker if isinstance(tracker, Track) else checked(tracker, Tracker, "tracker")
    if not isinstance(series, Mapping) or not series:
        raise ValueError(f"series must map at least one name to its estimates, got {series!r:.60}")
    if isinstance(warnings, str) or not isinstance(warnings, Iterable):
        raise ValueError(f"warnings must be a list of sentences, got {warnings!r:.60}")
    posterior = tracker.posterior
    rates = rates_of(tracker)
    jumps = tracker.jumps
    learned = {name: rate for name, rate in rates.items() if isinstance(rate, Estimate)}
    remark = "".join(f", {name} rate {rate:g}" for name, rate in rates.items() if name not in learned)
    remark += f", {counted(len(jumps), 'jump')}, marked in red" if jumps else ", no jumps"
    heights = [max(1.1, 3 / len(series))] * len(series) + [3.2]
    figure, grid = new_page(posterior, title, remark, [*warnings_of(posterior), *warnings], heights)
    for row, (name, estimates) in enumerate(series.items()):
        label = textwrap.fill(checked(name, str, "the name of a series"), 14)
        ax = over_time(times, estimates, level=level, label=label, ax=figure.add_subplot(grid[row, :]))
        if jumps:
            ax.vlines(jumps, 0, 1, transform=ax.get_xaxis_transform(), color=RED, lw=0.8, ls=":")
        if row < len(series) - 1:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
    figure.align_ylabels()
    columns = grid[-1, :].subgridspec(1, max(2 + len(learned), 3))
    panels = [figure.add_subplot(columns[column]) for column in range(columns.ncols)]
    mean_panels(posterior, level, panels[: len(panels) - len(learned)])
    for ax in panels[:2]:
        ax.set_title(f"final {ax.get_title()}")
    for ax, (name, rate) in zip(panels[2:], learned.items(), strict=False):
        distribution(rate, level=level, label=f"{name} rate ({_UNITS[name]})", ax=ax)
        if name == "rotation" and turning:
            ax.set_xlabel(ax.get_xlabel() + "\n" + textwrap.fill(turning, 34, max_lines=4))
    return figure
