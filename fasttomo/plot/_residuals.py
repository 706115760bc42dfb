"""How well each setting fits."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from fasttomo._data.record import Layout
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo.plot._canvas import BLUE, GREY, RED, axes, checked, name_ticks, open_frame

_SUSPECT = 3  # standard deviations
_DISPLACED = "alpha = "  # how the label of a displacement begins


def residuals(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """`diagnostics.residuals` by setting, projector or value. The band is ±2σ, and those beyond 3σ are red."""
    diagnostics = checked(posterior, Posterior, "posterior").diagnostics
    values = diagnostics.residuals
    record = result_of(posterior).record
    if record is None or not len(values):
        raise ValueError("residuals need the counts, and this posterior has none; trackers and marginals keep none")
    sizes = np.where(_are_signed(record.layout), np.abs(values), values)
    colours = [RED if size > _SUSPECT else BLUE for size in sizes]
    ax = axes(ax)
    places = np.arange(len(values))
    is_few = len(values) <= 100
    ax.axhspan(-2, 2, color=GREY, alpha=0.2, lw=0)
    ax.axhline(0, color="black", lw=0.8)
    if is_few:
        ax.vlines(places, 0, values, colours, lw=1)
    ax.scatter(places, values, 14 if is_few else 5, colours, linewidths=0, zorder=3)
    name_ticks(ax, "x", [label.removeprefix(_DISPLACED) for label in diagnostics.settings])
    ax.set_title("residuals: a misfit" if diagnostics.misfit else "residuals")
    return open_frame(ax, *_axis_names(record.layout))


def _are_signed(layout: Layout) -> NDArray[np.bool_]:
    """For each residual, whether it is a distance above the fit. Of the others, only a high one is suspect."""
    is_signed = layout.poisson if layout.normal is None else layout.poisson | layout.normal
    return np.repeat(is_signed, np.where(layout.poisson, np.diff(layout.starts), 1))


def _axis_names(layout: Layout) -> tuple[str, str]:
    is_displaced = all(label.startswith(_DISPLACED) for label in layout.settings)
    if layout.normal is None:
        if layout.has_poisson:
            return "projector", "count above the fit (σ)"
        return "displacement α" if is_displaced else "setting", "excess scatter (σ)"
    if layout.normal.all():
        return "displacement α" if is_displaced else "observable", "value above the fit (σ)"
    return "observable or setting", "residual (σ)"
