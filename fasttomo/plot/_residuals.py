"""How well each setting fits."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from fasttomo._checks import Floats
from fasttomo._data.record import Layout
from fasttomo._data.summary import shown_label
from fasttomo._posterior.misfit import expected_noise, residuals_with_errors
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo.plot._canvas import (
    AS_TEXT,
    BLUE,
    GREY,
    MOST_LABELS,
    RED,
    axes,
    checked,
    legend,
    name_ticks,
    open_frame,
    shortened,
    with_fallback,
)

_SUSPECT = 3  # standard deviations
_DISPLACED = "alpha = "  # how the label of a displacement begins
_TIGHT = {"columnspacing": 0.6, "handletextpad": 0, "borderpad": 0}
_TYPE = 7  # points, of the names of the settings that stand out


def residuals(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """`diagnostics.residuals` by setting, projector or value, in standard deviations σ.

    The band is ±2σ. Residuals beyond 3σ are red, and each is named as far as there is room. If the fit includes errors
    of the apparatus, the residuals that those leave are drawn as dots, and the ones without them as rings.
    """
    diagnostics = checked(posterior, Posterior, "posterior").diagnostics
    result = result_of(posterior)
    record = result.record
    before = diagnostics.residuals
    if record is None or not len(before):
        raise ValueError("residuals need the counts, and this posterior has none; trackers and marginals keep none")
    ax = axes(ax)
    ax.axhspan(-2, 2, color=GREY, alpha=0.2, lw=0)
    ax.axhline(0, color="black", lw=0.8)
    is_signed = _are_signed(record.layout)
    if result.plain is None:
        sizes = _draw(ax, before, is_signed)
        ax.set_title("residuals: a misfit" if diagnostics.misfit else "residuals")
    else:
        after = residuals_with_errors(result.sample, record, result.errors)
        sizes = _draw(ax, before, is_signed, f"{expected_noise(record)} alone", as_rings=True)
        sizes = np.maximum(sizes, _draw(ax, after, is_signed, "with errors of the apparatus"))
        ax.set_title("residuals", pad=16)
        legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0, ncols=2, **_TIGHT)
    labels = [shown_label(record, name).removeprefix(_DISPLACED) for name in diagnostics.settings]
    name_ticks(ax, "x", labels)
    if len(labels) > MOST_LABELS:  # the axis then names only some
        _name_suspects(ax, labels, before, sizes)
    return open_frame(ax, *_axis_names(record.layout))


def _draw(ax: Axes, values: Floats, is_signed: NDArray[np.bool_], label: str = "", *, as_rings: bool = False) -> Floats:
    """Draw residuals, and return how suspect each is."""
    sizes = np.where(is_signed, np.abs(values), values)
    colours = [RED if size > _SUSPECT else BLUE for size in sizes]
    places = np.arange(len(values))
    is_few = len(values) <= 100
    area = 14 if is_few else 5
    if as_rings:
        ax.scatter(places, values, area, facecolors="none", edgecolors=colours, linewidths=0.7, zorder=3)
    else:
        if is_few:
            ax.vlines(places, 0, values, colours, lw=1)
        ax.scatter(places, values, area, colours, linewidths=0, zorder=3)
    if label:
        ax.plot([], [], "o", color="0.3", markersize=4, fillstyle="none" if as_rings else "full", label=label)
    return sizes


def _name_suspects(ax: Axes, labels: list[str], values: Floats, sizes: Floats) -> None:
    """Name the residuals that stand out, in a row above the points, each with a line to its own."""
    room = int(ax.bbox.width * 72 / ax.figure.dpi / (1.2 * _TYPE))
    suspects = np.flatnonzero(sizes > _SUSPECT)
    named = np.sort(suspects[np.argsort(-sizes[suspects], kind="stable")[:room]])
    if not len(named):
        return
    names = [shortened(labels[at]) for at in named]
    height = 0.7 * ax.bbox.height * 72 / ax.figure.dpi  # in points, once the layout has made room for the labels
    share = min(0.08 + 0.75 * _TYPE * max(map(len, names)) / height, 0.5)
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / (1 - share))
    # Each name takes the slot nearest to its point that leaves room for the others.
    order = np.arange(len(named))
    wanted = (named + 0.5) / len(labels) * room - 0.5
    slots = np.clip(np.maximum.accumulate(wanted - order), 0, room - len(named)) + order
    line = {"arrowstyle": "-", "color": GREY, "lw": 0.5, "relpos": (0.5, 0), "shrinkA": 0, "shrinkB": 2}
    style = {"size": _TYPE, "rotation": 90, "ha": "center", "va": "top", **AS_TEXT}
    for at, name, slot in zip(named, names, slots, strict=True):
        place = (slot + 0.5) / room, 1
        with_fallback(ax.annotate(name, (at, values[at]), place, textcoords="axes fraction", arrowprops=line, **style))
    if len(named) < len(suspects):
        ax.title.set(text=f"{ax.get_title()}\n{len(suspects):,} beyond 3σ; the worst {len(named)} are named", size=10)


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
