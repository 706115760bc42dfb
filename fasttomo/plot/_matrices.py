"""Matrices as coloured cells, with their uncertainty."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from fasttomo._checks import Floats
from fasttomo._posterior.formatting import decimals_for, with_decimals
from fasttomo._posterior.posterior import Posterior
from fasttomo.plot._canvas import axes, colour_bar, name_ticks, side
from fasttomo.plot._entries import Entries, chi_entries, state_entries, transfer_entries

_SMALLEST_TYPE = 5.5  # points
_MOST_CELLS = 64  # in a row


def density_matrix(posterior: Posterior, part: str = "real", *, error: bool = False, ax: Axes | None = None) -> Axes:
    """The "real" or "imag" part of the mean, or of a channel's Choi state. Both parts share one colour scale.

    Each cell shows its mean and standard deviation where there is room. With `error`, the colours show the latter.
    """
    return _cells(state_entries(posterior, part), error, ax)


def chi_matrix(posterior: Posterior, part: str = "real", *, error: bool = False, ax: Axes | None = None) -> Axes:
    """The "real" or "imag" part of a channel's process matrix χ, drawn as `density_matrix` draws a state."""
    return _cells(chi_entries(posterior, part), error, ax)


def transfer_matrix(posterior: Posterior, *, error: bool = False, ax: Axes | None = None) -> Axes:
    """A channel's Pauli transfer matrix, drawn as `density_matrix` draws a state."""
    ax = _cells(transfer_entries(posterior), error, ax)
    ax.set(xlabel="input", ylabel="output")
    return ax


def heat_map(ax: Axes, values: Floats, labels: Sequence[str], limit: float, *, signed: bool = True) -> None:
    """Cells that are blue up to `limit` and red down to its negative, or grey if the values have no sign."""
    end = len(values) - 0.5
    colours = "RdBu" if signed else "Greys"
    lowest = -limit if signed else 0
    image = ax.imshow(_visible(values), colours, vmin=lowest, vmax=limit, origin="upper", interpolation="nearest")
    image.set_extent((-0.5, end, end, -0.5))
    colour_bar(ax, image)
    for which in "xy":
        name_ticks(ax, which, labels)
    ax.tick_params(length=0)
    ax.grid(False)


def _visible(values: Floats) -> Floats:
    """Where single entries would be smaller than a pixel, each block of them is drawn as its largest."""
    step = len(values) // _MOST_CELLS
    if step < 2 or len(values) % _MOST_CELLS:
        return values
    blocks = values.reshape(_MOST_CELLS, step, _MOST_CELLS, step)
    highest = blocks.max(axis=(1, 3))
    lowest = blocks.min(axis=(1, 3))
    return np.where(highest >= -lowest, highest, lowest)


def _cells(entries: Entries, error: bool, ax: Axes | None) -> Axes:
    mean, std, labels, name, limit = entries
    ax = axes(ax)
    if error:
        heat_map(ax, std, labels, max(std.max(), 1e-12), signed=False)
        ax.set_title(f"standard deviation of {name}")
        return ax
    heat_map(ax, mean, labels, limit)
    places = decimals_for(std.max()) if std.max() > 1e-12 else 2
    size = min(9, 1.25 * side(ax) / len(mean) / (places + 3))
    if size < _SMALLEST_TYPE:
        ax.set_title(f"{name} (± {std.max():.2g} at most)" if std.max() > 1e-12 else name)
        return ax
    for (row, column), value in np.ndenumerate(mean):
        text = with_decimals(value, places).replace("-", "−")
        if std[row, column] > 1e-12:  # others are fixed by Hermiticity or the trace
            text += f"\n±{max(std[row, column], 10.0**-places):.{places}f}"
        colour = "white" if abs(value) > 0.6 * limit else "black"
        ax.text(column, row, text, ha="center", va="center", size=size, color=colour)
    ax.set_title(name)
    return ax
