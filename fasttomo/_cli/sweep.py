"""The estimates of --by, drawn against the swept value."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fasttomo._cli.table import Row, quantities, swept
from fasttomo.plot._canvas import RED, legend, name_ticks, open_frame


def sweep_page(rows: Sequence[Row], shortfall: str = "") -> Figure:
    """A panel for each quantity, along the first column of --by. Each file, and value of the others, has a colour."""
    rows = [row for row in rows if row.names]
    names = quantities(rows)
    (along, *others) = swept(rows)
    values = list(dict.fromkeys(row.by[along] for row in rows))
    is_numeric = not any(isinstance(value, str) for value in values)
    has_files = len({row.result["file"] for row in rows}) > 1
    series = defaultdict(list)
    for row in rows:
        words = [f"{name} = {row.by[name]}" for name in others]
        if has_files:
            words.insert(0, Path(row.result["file"]).name)
        series[row.result["file"], ", ".join(words)].append(row)
    width = 8.0 if len(series) > 1 else 6.4  # with room for a legend
    figure = Figure((width, 0.9 + 1.7 * len(names)), dpi=120, layout="constrained")
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    shifts = 0.5 * ((np.arange(len(series)) + 0.5) / len(series) - 0.5)  # side by side, under a value that is a name
    for ax, (key, name) in zip(panels, names.items(), strict=True):
        for shift, ((_, label), members) in zip(shifts, series.items(), strict=True):
            shown = [row for row in members if key in row.names]
            places = np.array([row.by[along] if is_numeric else values.index(row.by[along]) + shift for row in shown])
            means = np.array([row.result[key]["mean"] for row in shown])
            (dots,) = ax.plot(places, means, "o", markersize=4, label=f" {label}")  # a leading _ would hide it
            ax.vlines(places, *np.reshape([row.result[key]["interval"] for row in shown], (-1, 2)).T, dots.get_color())
            is_warned = np.array([bool(row.warnings) for row in shown], bool)
            ax.plot(places[is_warned], means[is_warned], "o", color=RED, fillstyle="none", markersize=9)
        ax.ticklabel_format(axis="y", useOffset=False)
        open_frame(ax, along if ax is panels[-1] else "", name)
    if not is_numeric:
        name_ticks(panels[-1], "x", list(map(str, values)), length=400)
        panels[-1].set_xlim(-0.5, len(values) - 0.5)
    if len(series) > 1:
        legend(panels[0], loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(series) // 9)
    remarks = [f"means and {100 * rows[0].result['level']:g}% intervals"]
    if any(row.warnings for row in rows):
        remarks.append("a ring marks a fit with warnings")
    if shortfall:
        remarks.append(shortfall)
    panels[0].set_title("; ".join(remarks), size="medium", wrap=True)
    figure.align_ylabels()
    return figure
