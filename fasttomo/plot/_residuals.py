"""How well each setting fits."""

import numpy as np
from matplotlib.axes import Axes

from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo.plot._canvas import BLUE, GREY, RED, axes, checked, name_ticks, open_frame

_SUSPECT = 3  # standard deviations


def residuals(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """`diagnostics.residuals` by setting, or by projector. The band is ±2σ, and those beyond 3σ are red."""
    diagnostics = checked(posterior, Posterior, "posterior").diagnostics
    values = diagnostics.residuals
    record = result_of(posterior).record
    if record is None or not len(values):
        raise ValueError("residuals need the counts, and this posterior has none; trackers and marginals keep none")
    by_projector = record.layout.has_poisson
    colours = [RED if size > _SUSPECT else BLUE for size in (np.abs(values) if by_projector else values)]
    ax, places, is_few = axes(ax), np.arange(len(values)), len(values) <= 100
    ax.axhspan(-2, 2, color=GREY, alpha=0.2, lw=0)
    ax.axhline(0, color="black", lw=0.8)
    if is_few:
        ax.vlines(places, 0, values, colours, lw=1)
    ax.scatter(places, values, 14 if is_few else 5, colours, linewidths=0, zorder=3)
    name_ticks(ax, "x", diagnostics.settings)
    ax.set_title("residuals: a misfit" if diagnostics.misfit else "residuals")
    if by_projector:
        return open_frame(ax, "projector", "count above the fit (σ)")
    return open_frame(ax, "setting", "excess scatter (σ)")
