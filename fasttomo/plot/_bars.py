"""A matrix as bars in three dimensions."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from numpy.typing import NDArray

from fasttomo._checks import Floats
from fasttomo._operators.matrices import as_point
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo._types import TargetLike
from fasttomo.channels import to_chi
from fasttomo.plot._canvas import axes_3d, side
from fasttomo.plot._entries import PARTS, chi_entries, state_entries

_MOST_ROWS = 32
_HALF_WIDTH = 0.33
_ELEVATION = 28  # degrees, of the view
_AZIMUTH = -32
_ASPECT = 0.7  # the height of the plot over its width
_CORNERS = _HALF_WIDTH * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])


def bars(posterior: Posterior, part: str = "real", *, target: TargetLike | None = None, ax: Axes | None = None) -> Axes:
    """The "real" or "imag" part of ρ, or of a channel's χ, as 3D bars with error bars of one standard deviation.

    Both parts share one vertical scale.

    Args:
        posterior: Of a state with up to 32 rows, or of a channel on up to two qubits.
        part: "real" or "imag".
        target: Its heights are drawn as dashed squares. It is given as for `Posterior.fidelity`.
        ax: Axes with `projection="3d"`.
    """
    basis = result_of(posterior).basis
    if basis.size > _MOST_ROWS:
        other = "chi_matrix" if basis.is_channel else "density_matrix"
        other += " or its wigner function" if basis.is_oscillator else " or a marginal"
        raise ValueError(f"a {basis} has {basis.size**2:,} bars, too many to see; draw its {other}")
    entries_of = chi_entries if basis.is_channel else state_entries
    mean, std, labels, name, limit = entries_of(posterior, part)
    ideal = np.zeros_like(mean, complex) if target is None else as_point(target, basis, "target")
    if target is not None and basis.is_channel:
        ideal = to_chi(ideal, dim=basis.dim)
    limit = max(limit, np.abs(ideal).max())
    outline = PARTS[part](ideal)
    space = axes_3d(ax)
    rows, columns = np.indices(mean.shape).reshape(2, -1)
    heights = mean.ravel()
    width = 2 * _HALF_WIDTH
    thin = min(1, 6 / len(mean))
    space.computed_zorder = False  # Matplotlib would put all lines behind the bars
    is_solid = np.abs(mean) >= 0.05 * limit  # the floor must not hide the bars below it
    colours = colormaps["RdBu"](0.5 + 0.35 * heights / limit)
    colours[~is_solid.ravel(), 3] = 0.25
    corner = rows - _HALF_WIDTH, columns - _HALF_WIDTH, np.minimum(heights, 0)
    space.bar3d(*corner, width, width, np.abs(heights), colours, shade=False, edgecolor="0.45", linewidth=0.4 * thin)
    top = 1.05 * max(limit, (np.abs(mean) + std).max())
    bottom = -top if part == "imag" else 1.05 * min((mean - std).min(), outline.min(), 0)
    sight = _line_of_sight(len(mean), top - bottom)

    error_bars = np.array([[(*at, mean[at] - std[at]), (*at, mean[at] + std[at])] for at in np.ndindex(mean.shape)])
    is_behind = _hiding(error_bars.mean(axis=1), mean, sight) & is_solid.ravel()
    np.fill_diagonal(is_behind, False)  # an error bar shows through its own bar
    _add_lines(space, error_bars, is_behind, "error bars", colors="black", linewidths=1.6 * thin)
    edges = _outlines(outline, mean)
    is_behind = _hiding(edges.mean(axis=1), mean, sight) & is_solid.ravel()
    _add_lines(space, edges, is_behind, "target", colors="0.15", linewidths=0.7, linestyles=(0, (3, 1.5)))
    space.set(xlim=(-0.5, len(mean) - 0.5), ylim=(-0.5, len(mean) - 0.5), zlim=(bottom, top), title=name)
    _set_view(space, labels)
    return space


def _outlines(heights: Floats, bars: Floats) -> Floats:
    """The segments (n, 2, 3) of a square at each height but 0, and of uprights from there to the end of the bar."""
    segments = []
    for row, column in np.argwhere(np.abs(heights) > 1e-9):
        height = heights[row, column]
        for corner, following in itertools.pairwise(_CORNERS + np.array([row, column])):
            segments.append([(*corner, height), (*following, height)])
            segments.append([(*corner, bars[row, column]), (*corner, height)])
    return np.reshape(segments, (-1, 2, 3))


def _line_of_sight(size: int, span: float) -> Floats:
    """The direction towards the viewer, in the units of the data."""
    elevation = math.radians(_ELEVATION)
    azimuth = math.radians(_AZIMUTH)
    across = size * math.cos(elevation)
    return np.array([across * math.cos(azimuth), across * math.sin(azimuth), span / _ASPECT * math.sin(elevation)])


def _hiding(points: Floats, heights: Floats, sight: Floats) -> NDArray[np.bool_]:
    """For each point (n, 3) and each bar, whether the line from the point to the viewer passes through the bar."""
    places = np.indices(heights.shape).reshape(2, -1).T
    lows = np.c_[places - _HALF_WIDTH, np.minimum(heights, 0).ravel()]
    highs = np.c_[places + _HALF_WIDTH, np.maximum(heights, 0).ravel()]
    crossings = (np.array([lows, highs])[:, None] - points[:, None]) / sight
    entry = crossings.min(axis=0).max(axis=-1)
    leaving = crossings.max(axis=0).min(axis=-1)
    return np.asarray(leaving > np.maximum(entry, 0) + 1e-9)


def _add_lines(space: Any, segments: Floats, is_behind: NDArray[np.bool_], label: str, **style: Any) -> None:
    """Draw the segments that can be seen in front of all bars, and the others behind them. See `_hiding`."""
    is_hidden = np.asarray(is_behind.any(axis=1))
    for chosen, zorder in ((~is_hidden, 3), (is_hidden, 0.5)):
        if chosen.any():
            space.add_collection(Line3DCollection(segments[chosen], label=label, zorder=zorder, **style))


def _set_view(space: Any, labels: Sequence[str]) -> None:
    """Rows run towards the viewer and columns to the right, as on paper. Labels are thinned out until they fit."""
    space.view_init(elev=_ELEVATION, azim=_AZIMUTH)
    space.set_proj_type("ortho")
    space.set_box_aspect((1, 1, _ASPECT), zoom=0.92)
    step = max(len(labels) // 16, 1)
    size = min(9, 0.33 * side(space) * step / len(labels))
    is_long = len(labels) > 4
    for axis, turn, align in ((space.xaxis, 25, "right"), (space.yaxis, -42, "left")):
        style = {"rotation": turn, "ha": align, "va": "center", "rotation_mode": "anchor"} if is_long else {}
        axis.set_ticks(range(0, len(labels), step), labels[::step], size=size, **style)
        axis.set_tick_params(pad=-4 if is_long else -1)
    space.zaxis.set_tick_params(labelsize=9)
    space.locator_params("z", nbins=5)
    for axis in (space.xaxis, space.yaxis, space.zaxis):
        axis.set_pane_color((0.97, 0.97, 0.97))
    space.grid(False)
