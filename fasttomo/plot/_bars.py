"""A matrix as bars in three dimensions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from fasttomo._checks import Floats
from fasttomo._operators.matrices import as_point
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo._types import TargetLike
from fasttomo.channels import to_chi
from fasttomo.plot._canvas import axes_3d, side
from fasttomo.plot._entries import PARTS, chi_entries, state_entries

_MOST_ROWS = 32
_HALF_WIDTH = 0.33
_CORNERS = _HALF_WIDTH * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])


def bars(posterior: Posterior, part: str = "real", *, target: TargetLike | None = None, ax: Axes | None = None) -> Axes:
    """The "real" or "imag" part of ρ, or of a channel's χ, as 3D bars with error bars of one deviation.

    Both parts share one vertical scale.

    Args:
        posterior: Of a state with up to 32 rows, or of a channel on up to two qubits.
        part: "real" or "imag".
        target: Drawn in outline. It is given as for `Posterior.fidelity`.
        ax: Axes with `projection="3d"`.
    """
    basis = result_of(posterior).basis
    if basis.size > _MOST_ROWS:
        other = "chi_matrix" if basis.is_channel else "density_matrix"
        other += " or its wigner function" if basis.is_oscillator else " or a marginal"
        raise ValueError(f"a {basis} has {basis.size**2:,} bars, too many to see; draw its {other}")
    mean, std, labels, name, limit = (chi_entries if basis.is_channel else state_entries)(posterior, part)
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
    space.computed_zorder = False  # else the lines would vanish behind the bars
    colours = colormaps["RdBu"](0.5 + 0.35 * heights / limit)
    colours[np.abs(heights) < 0.05 * limit, 3] = 0.25  # the floor must not hide the bars below it
    corner = rows - _HALF_WIDTH, columns - _HALF_WIDTH, np.minimum(heights, 0)
    space.bar3d(*corner, width, width, np.abs(heights), colours, shade=False, edgecolor="0.45", linewidth=0.4 * thin)
    ends = [[(*at, mean[at] - std[at]), (*at, mean[at] + std[at])] for at in np.ndindex(mean.shape)]
    space.add_collection(Line3DCollection(ends, colors="black", linewidths=1.6 * thin, label="error bars"))
    if edges := _boxes(outline):
        space.add_collection(Line3DCollection(edges, colors="black", linewidths=0.6, label="target"))
    top = 1.05 * max(limit, (np.abs(mean) + std).max())
    bottom = -top if part == "imag" else 1.05 * min((mean - std).min(), outline.min(), 0)
    space.set(xlim=(-0.5, len(mean) - 0.5), ylim=(-0.5, len(mean) - 0.5), zlim=(bottom, top), title=name)
    _dress(space, labels)
    return space


def _boxes(heights: Floats) -> list[Any]:
    """The top and the uprights of each bar that has a height."""
    lines: list[Any] = []
    for at in np.argwhere(np.abs(heights) > 1e-9):
        height = heights[tuple(at)]
        corners = at + _CORNERS
        lines.append([(*corner, height) for corner in corners])
        lines += [[(*corner, 0), (*corner, height)] for corner in corners[:4]]
    return lines


def _dress(space: Any, labels: Sequence[str]) -> None:
    """Rows run towards the viewer and columns to the right, as on paper. Labels are thinned out until they fit."""
    space.view_init(elev=28, azim=-32)
    space.set_box_aspect((1, 1, 0.7), zoom=0.92)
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
