"""What is least known: the covariance, its spectrum and its principal components."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from fasttomo._checks import Floats, Indices, whole_number
from fasttomo._operators.basis import basis_for
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo.channels import to_ptm
from fasttomo.plot._canvas import BLUE, RED, axes, checked, name_ticks, open_frame
from fasttomo.plot._matrices import heat_map

_MOST_COORDINATES = 20
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


def _largest(posterior: Posterior, sizes: Floats, count: int) -> Indices:
    free = result_of(posterior).space.free
    return np.sort(free[np.argsort(-sizes[free], kind="stable")[:count]])


def widest(posterior: Posterior, count: int) -> Indices:
    """The free coordinates that have the greatest variance, in the order of the basis."""
    result = result_of(posterior)
    return _largest(posterior, result.variances, count)


def covariance(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """A Hinton diagram: a square's area is the size of an entry, blue if positive and red if negative.

    It shows the coordinates that the prior leaves free, and of more than 20 the least known.
    """
    shown = widest(checked(posterior, Posterior, "posterior"), _MOST_COORDINATES)
    offsets = result_of(posterior).x[shown] - result_of(posterior).centre[shown, None]
    entries = (offsets * posterior.weights @ offsets.T).ravel()
    largest = np.abs(entries).max()
    count = len(shown)
    ax = axes(ax)
    centres = np.indices((count, count))[::-1].reshape(2, -1).T
    sides = 0.92 * np.sqrt(np.abs(entries) / max(largest, 1e-300))
    squares = centres[:, None] + sides[:, None, None] * _SQUARE
    ax.add_collection(PolyCollection(list(squares), facecolors=[BLUE if e > 0 else RED for e in entries], linewidths=0))
    ax.set(xlim=(-0.5, count - 0.5), ylim=(count - 0.5, -0.5), aspect="equal")
    for which in "xy":
        name_ticks(ax, which, [posterior.basis_labels[index] for index in shown])
    ax.tick_params(length=0)
    is_whole = count == len(result_of(posterior).space.free)
    ax.set_title("covariance" if is_whole else f"covariance, {count} least known")
    ax.set_xlabel(f"largest square: {largest:.2g}")
    return ax


def spectrum(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """The covariance's eigenvalues, largest first. Directions in which the cloud has no width are left out."""
    variances = result_of(posterior).axes[0]
    variances = variances[variances > 1e-12 * variances.max()]
    ax = axes(ax)
    ax.plot(variances, "o-", color=BLUE, lw=0.8, markersize=4 if len(variances) < 64 else 1.5)
    ax.set(yscale="log" if len(variances) else "linear", title="spectrum of the covariance")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return open_frame(ax, "principal component", "variance")


def principal_component(posterior: Posterior, index: int = 0, *, ax: Axes | None = None) -> Axes:
    """A direction of the covariance, the least known by default, as the change by one standard deviation.

    For a state it shows the 20 coordinates that change most, and for a channel the transfer matrix.
    """
    basis = result_of(posterior).basis
    index = whole_number(index, "index", 0, len(result_of(posterior).space.free) - 1)
    components = posterior.principal_components(index + 1)
    ax = axes(ax)
    std = np.sqrt(components.variances[index])
    direction = components.operators[index]
    if posterior.is_channel:  # a short step from the depolarising channel is a channel, which to_ptm demands
        ends = to_ptm((np.eye(basis.size) + np.array([direction, -direction])) / basis.size, dim=basis.dim)
        change = (ends[0] - ends[1]) * basis.size / 2 * std
        heat_map(ax, change, basis_for(basis.dim).labels, max(np.abs(change).max(), 1e-12))
        ax.set(xlabel="input", ylabel="output")
    else:
        change = std * basis.coordinates(direction)
        shown = _largest(posterior, np.abs(change), _MOST_COORDINATES)
        ax.bar(range(len(shown)), change[shown], color=[BLUE if value > 0 else RED for value in change[shown]])
        ax.axhline(0, color="black", lw=0.8)
        name_ticks(ax, "x", [basis.labels[row] for row in shown])
        open_frame(ax, "", "change in the coordinate")
    ax.set_title(f"principal component {index}")
    return ax
