"""The particles, projected on a plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fasttomo._checks import Floats, credible_level
from fasttomo._operators.matrices import as_point
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo._posterior.predictions import representatives
from fasttomo._types import TargetLike
from fasttomo.plot._canvas import BLUE, GREY, RED, axes, checked, legend, open_frame
from fasttomo.plot._covariance import widest

_DOTS = 2000
_ANGLES = np.linspace(0, 2 * np.pi, 721)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])


def cloud(
    posterior: Posterior,
    plane: Sequence[str] | None = None,
    *,
    level: float = 0.95,
    prior: bool = False,
    truth: TargetLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The particles in the plane of two expectation values, with their mean and credible ellipse.

    Args:
        posterior: Of any system. For a qubit the edge of the Bloch ball is drawn too.
        plane: Two of `posterior.basis_labels`, such as "XY" for a qubit or ("XX", "ZZ") for two.
            By default the rebit plane "XZ" for a qubit, and otherwise the two that are least known.
        level: The probability that the ellipse holds, in this plane.
        prior: Whether to show samples of the prior behind.
        truth: A state to mark, given as a target is.
        ax: The axes to draw on.
    """
    result = result_of(posterior)
    level = credible_level(level)
    basis = result.basis
    rows = _rows(posterior, plane)
    scale = 2 ** (len(basis.sites) / 2)  # a Pauli product's norm
    marked = None if truth is None else scale * basis.coordinates(as_point(truth, basis, "truth"))[rows]
    behind = posterior.prior.sample(_DOTS, rng=0) if checked(prior, bool, "prior") else None
    ax = axes(ax)
    dots: dict[str, Any] = {"s": 4, "alpha": 0.4, "linewidths": 0, "rasterized": True}
    if behind is not None:
        ax.scatter(*scale * basis.coordinates(behind)[rows], color=GREY, **dots)
        ax.plot([], [], ".", color=GREY, label="prior")  # the dots themselves are too faint for a legend
    shown = scale * representatives(result.sample, _DOTS, rows)
    ax.scatter(*shown, color=BLUE, **dots)
    ax.plot([], [], ".", color=BLUE, label="posterior")
    ellipse = _ellipse(scale * result.x[rows], posterior.weights, level)
    ax.plot(*ellipse, color="black", lw=1, label=f"{100 * level:g}% ellipse")
    ax.plot(*scale * result.centre[rows], "+", color="black", label="mean")
    if marked is not None:
        ax.plot(*marked, "*", color=RED, markersize=9, markeredgewidth=0, label="truth")
    # A square view of what is drawn so far. The Bloch ball's edge must not widen it.
    centre = ax.dataLim.get_points().mean(axis=0)
    reach = max(0.56 * max(ax.dataLim.size), 1e-9)
    if basis.size == 2:
        ax.plot(*_CIRCLE, color=GREY, lw=0.8, zorder=0)
        centre, reach = (np.zeros(2), 1.08) if reach > 0.5 else (centre, reach)
    ax.set(xlim=(centre[0] - reach, centre[0] + reach), ylim=(centre[1] - reach, centre[1] + reach), aspect="equal")
    ax.locator_params(nbins=5)
    ax.ticklabel_format(useOffset=False)
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0, ncols=3, columnspacing=1, handlelength=1)
    return open_frame(ax, *(f"⟨{basis.labels[row]}⟩" for row in rows))


def _rows(posterior: Posterior, plane: Sequence[str] | None) -> list[int]:
    labels = [label.upper() for label in posterior.basis_labels]
    if plane is None:
        return [1, 3] if len(labels) == 4 else list(widest(posterior, 2))
    names = [str(name).upper() for name in plane] if isinstance(plane, Sequence) else []
    if len(names) != 2 or names[0] == names[1] or not set(names) <= set(labels[1:]):
        example = posterior.basis_labels[1], posterior.basis_labels[-1]
        raise ValueError(f"plane must be two different basis labels, such as {example}, got {plane!r:.60}")
    return [labels.index(name) for name in names]


def _ellipse(points: Floats, weights: Floats, level: float) -> Floats:
    """The outline of the covariance's ellipse that holds this share of the weight. A coin's is a line."""
    centre = (points @ weights)[:, None]
    variances, directions = np.linalg.eigh((points - centre) * weights @ (points - centre).T)
    widths = np.sqrt(np.maximum(variances, 1e-24))
    radii = np.linalg.norm(directions.T @ (points - centre) / widths[:, None], axis=0)
    order = np.argsort(radii)
    radius = np.interp(level, np.cumsum(weights[order]), radii[order])
    return np.asarray(centre + radius * (directions * widths) @ _CIRCLE)
