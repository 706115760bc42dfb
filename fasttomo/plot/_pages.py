"""One-page summaries. They are made without pyplot, so they need no display and leave no figure open."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import MaxNLocator

from fasttomo._messages import Note, collecting, headed, printable
from fasttomo._operators.matrices import as_point
from fasttomo._operators.measures import spectra
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.posterior import Posterior, result_of, warnings_of
from fasttomo._posterior.predictions import representatives
from fasttomo._posterior.sample import Weighting
from fasttomo._posterior.unmeasured import merged
from fasttomo._types import TargetLike
from fasttomo.plot._canvas import AS_TEXT, BLUE, RED, checked, open_frame, with_fallback
from fasttomo.plot._cloud import cloud
from fasttomo.plot._covariance import covariance
from fasttomo.plot._estimates import beside, distribution
from fasttomo.plot._matrices import density_matrix, transfer_matrix
from fasttomo.plot._phase_space import mean_panel, population_panel, square_grid, std_panel, wigner_image
from fasttomo.plot._probes import data_panels, measured_reach, probe_of
from fasttomo.plot._residuals import residuals

# Sizes in inches.
_WIDTH = 11.7
_HEADER = 0.75
_LINE = 0.17
_MAP_ROW = 3.4
_PLAIN_ROW = 2.9
_MOST_EIGENVALUES = 16
_LARGEST_IN_FULL = 64  # the size of a matrix, beyond which only a few particles are diagonalised
_FEW = 100


def summary(posterior: Posterior, target: TargetLike | None = None, *, level: float = 0.95, title: str = "") -> Figure:
    """A page with the mean, the fidelity with `target`, the purity, the residuals and the warnings.

    With systematics, the posterior under shot noise alone is drawn beside the full one. An oscillator gets the page of
    `wigner`, with the fidelity, the photon number and the purity below.
    """
    result = result_of(checked(posterior, Posterior, "posterior"))
    sentences = warnings_of(posterior)
    with collecting(sentences):
        numbers = _headlines(posterior, target)
    if result.basis.is_oscillator:
        figure, grid = _oscillator_page(posterior, target, level, title, sentences, [_PLAIN_ROW])
        places = [grid[-1, 0], grid[-1, 1:]] if target is None else [grid[-1, column] for column in range(3)]
        _distributions(posterior, target, numbers, level, [figure.add_subplot(place) for place in places])
        return figure
    figure, grid = new_page(posterior, title, "", sentences, [_MAP_ROW, _PLAIN_ROW])
    mean_panels(posterior, level, [figure.add_subplot(grid[0, column]) for column in range(3)])
    _distributions(posterior, target, numbers, level, [figure.add_subplot(grid[1, at]) for at in range(len(numbers))])
    last = residuals if len(posterior.diagnostics.residuals) else covariance
    last(posterior, ax=figure.add_subplot(grid[1, len(numbers) :]))
    return figure


def wigner(posterior: Posterior, *, title: str = "") -> Figure:
    """A page with an oscillator's mean Wigner function and its error bar, the populations and the warnings.

    Displacements and quadratures are drawn beside it in the user's units, with their residuals in standard deviations.
    Those allow for the learned contrast, offset, scale and noise.
    """
    result = result_of(checked(posterior, Posterior, "posterior"))
    result.require(not posterior.is_channel, "wigner", "the state of an oscillator")
    return _oscillator_page(posterior, None, 0.95, title, warnings_of(posterior), [])[0]


def _oscillator_page(
    posterior: Posterior,
    target: TargetLike | None,
    level: float,
    title: str,
    warnings: list[str],
    spare_rows: Sequence[float],
) -> tuple[Figure, GridSpec]:
    """The page of `wigner`, with empty rows of these heights at its end."""
    result = result_of(posterior)
    probe = probe_of(result)
    image = wigner_image(result, measured_reach(probe))
    with collecting(warnings):
        posterior.wigner(square_grid(image.reach, 12))  # for its warning, if the data leave it open
        populations = posterior.populations()
    rows = [_MAP_ROW]
    if probe is not None:
        rows.append(_MAP_ROW)
    elif len(posterior.diagnostics.residuals):
        rows.append(_PLAIN_ROW)
    figure, grid = new_page(posterior, title, "", warnings, [*rows, *spare_rows])
    mean_panel(image, figure.add_subplot(grid[0, 0]))
    if probe is not None:
        data_panels(result, image.reach, figure.add_subplot(grid[0, 1]), figure.add_subplot(grid[0, 2]))
        std_place = grid[1, 0]
        population_place = grid[1, 1:]
    else:
        std_place = grid[0, 1]
        population_place = grid[0, 2]
        if len(rows) > 1:
            residuals(posterior, ax=figure.add_subplot(grid[1, :]))
    std_panel(image, figure.add_subplot(std_place))
    ideal = None if target is None else as_point(target, result.basis, "target").diagonal().real
    population_panel(populations, level, ideal, figure.add_subplot(population_place))
    return figure, grid


def _distributions(
    posterior: Posterior, target: TargetLike | None, numbers: dict[str, Estimate], level: float, panels: Sequence[Axes]
) -> None:
    """Each of the headlines, beside its posterior without systematics."""
    result = result_of(posterior)
    with collecting([]):
        narrower = {} if result.plain is None else _headlines(Posterior(result.plain), target)
    is_normal = result.record is not None and result.record.layout.normal is not None
    for ax, (name, estimate) in zip(panels, numbers.items(), strict=True):
        distribution(estimate, level=level, label=name, ax=ax)
        if narrower:
            beside(narrower[name], "noise alone" if is_normal else "shot noise alone", ax)


def _headlines(posterior: Posterior, target: TargetLike | None) -> dict[str, Estimate]:
    numbers = {}
    if target is not None:
        numbers["process fidelity" if posterior.is_channel else "fidelity"] = posterior.fidelity(target)
    if result_of(posterior).basis.is_oscillator:
        numbers["photon number"] = posterior.photon_number()
    if posterior.is_channel:
        return numbers | {"unitarity": posterior.unitarity()}
    return numbers | {"purity": posterior.purity()}


def new_page(
    posterior: Posterior, title: str, remark: str, warnings: Sequence[str], heights: Sequence[float]
) -> tuple[Figure, GridSpec]:
    """A heading, rows of these heights in three columns, and the warnings below."""
    paragraphs = {text: textwrap.wrap(printable(headed(text)), 160) for text in merged(warnings)}
    footer = _LINE * sum(map(len, paragraphs.values())) + 0.15
    height = _HEADER + sum(heights) + footer
    figure = Figure((_WIDTH, height), dpi=120)
    body = (0.01, footer / height, 0.98, sum(heights) / height)
    figure.set_layout_engine("constrained", rect=body, wspace=0.05, h_pad=0.08)
    about = f"{result_of(posterior).basis}, prior {posterior.prior}, {len(posterior.weights):,} particles{remark}"
    heading = printable(checked(title, str, "title") or "Posterior").replace("\n", " ")
    figure.text(0.02, 1 - 0.32 / height, heading, size=min(14, 1200 / len(heading)), weight="bold", **AS_TEXT)
    with_fallback(figure.texts[0])
    figure.text(0.02, 1 - 0.56 / height, about, size=10, **AS_TEXT)
    top = footer - 0.05
    for text, lines in paragraphs.items():
        colour = "0.25" if isinstance(text, Note) else RED
        with_fallback(figure.text(0.02, top / height, "\n".join(lines), size=9, color=colour, va="top", **AS_TEXT))
        top -= _LINE * len(lines)
    return figure, figure.add_gridspec(len(heights), 3, height_ratios=heights)


def mean_panels(posterior: Posterior, level: float, panels: Sequence[Axes]) -> None:
    """The mean on two panels, and on a third, if there is one, the cloud of a qubit or else the eigenvalues."""
    if posterior.is_channel:
        transfer_matrix(posterior, ax=panels[0])
        transfer_matrix(posterior, error=True, ax=panels[1])
    else:
        density_matrix(posterior, "real", ax=panels[0])
        density_matrix(posterior, "imag", ax=panels[1])
    for ax in panels[2:]:
        if result_of(posterior).basis.size == 2:
            cloud(posterior, level=level, ax=ax)
        else:
            _eigenvalues(posterior, level, ax)


def _eigenvalues(posterior: Posterior, level: float, ax: Axes) -> None:
    result = result_of(posterior)
    if result.basis.size <= _LARGEST_IN_FULL:
        values = posterior.eigenvalues()
    else:
        weighting = Weighting(np.full(_FEW, 1 / _FEW), np.arange(_FEW))
        values = Estimate(spectra(result.basis.matrices(representatives(result.sample, _FEW))), weighting)
        ax.text(0.97, 0.97, f"from {_FEW} particles", transform=ax.transAxes, ha="right", va="top", size="small")
    values = values[: min(result.space.rank, _MOST_EIGENVALUES)]
    places = np.arange(1, len(values.mean) + 1)
    ax.vlines(places, *values.interval(level), color=BLUE)
    ax.plot(places, values.mean, "o", color=BLUE, markersize=4)
    ax.set(
        yscale="log", xlim=(0.5, len(places) + 0.5), title="Choi eigenvalues" if posterior.is_channel else "eigenvalues"
    )
    ax.set_ylim(min(max(ax.get_ylim()[0], 1e-9), 0.05), 1.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    open_frame(ax, "largest first", f"mean and {100 * level:g}% interval")
