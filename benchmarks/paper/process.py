"""Adaptive tomography of the channel 0.7 ρ + 0.3 HρH."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import fasttomo as ft
from fasttomo import plot

from ..calibration.runner import mean_and_error, print_header, print_row, repeat
from .drawing import panels, plot_mean

STEPS, SHOTS = 450, 40
IDENTITY, HADAMARD = (ft.channels.from_kraus([gate]) for gate in (np.eye(2), np.array([[1, 1], [1, -1]]) / np.sqrt(2)))
DEPOLARISING = np.eye(4) / 4
TRUTH = 0.7 * IDENTITY + 0.3 * HADAMARD
PRIORS = {
    "Insightful": ft.priors.GADFLI(ft.priors.BCSZ(2), 0.9 * TRUTH + 0.1 * DEPOLARISING),
    "BCSZ": ft.priors.BCSZ(2),
}


def _experiment(prior: ft.priors.Prior, is_adaptive: bool, rng: np.random.Generator) -> Iterator[ft.Posterior]:
    """The posterior after each setting."""
    updater, apparatus = ft.Updater(prior, 2000, rng=rng), ft.simulate.Apparatus(TRUTH, prior, rng=rng)
    design = ft.designs.pauli_pairs(1)
    for _ in range(STEPS):
        setting = updater.choose(design, "variance", explore=0.2, proposals=50) if is_adaptive else design(rng)
        updater.update(setting, apparatus.measure(setting, SHOTS))
        yield updater.posterior


def _losses(prior: ft.priors.Prior, is_adaptive: bool, rng: np.random.Generator) -> list[float]:
    return [np.linalg.norm(posterior.mean - TRUTH) ** 2 for posterior in _experiment(prior, is_adaptive, rng)]


def loss(mapper: Callable) -> Figure:
    """Means of 8 runs, with the paper's rule and with random settings, under its prior and under the fiducial one."""
    figure, row = panels(2, 9.5)
    print_header("Prior", "Settings", "Final loss × 10⁶", "Median")
    for axes, (title, prior) in zip(row, PRIORS.items(), strict=True):
        for name, is_adaptive in (("80% adaptive", True), ("random", False)):
            losses = repeat(partial(_losses, prior, is_adaptive), name, 8, mapper)
            plot_mean(axes, np.arange(1, STEPS + 1), losses, name)
            final = 1e6 * losses[:, -1]
            print_row(title, name, "{:.1f} ± {:.1f}".format(*mean_and_error(final)), f"{np.median(final):.1f}")
        axes.set(title=f"{title} prior", yscale="log", xlabel=f"settings of {SHOTS} shots")
    row[0].set_ylabel("loss (squared norm)")
    row[0].legend()
    return figure


def covariance(mapper: Callable) -> Figure:
    """What is least known at the end of one adaptive run."""
    *_, posterior = _experiment(PRIORS["Insightful"], True, np.random.default_rng(0))
    variances, directions = posterior.principal_components()
    print(f"the principal channel holds {variances[0] / variances.sum():.0%} of the variance")
    for name, change in (("identity − Hadamard", IDENTITY - HADAMARD), ("truth − depolarising", TRUTH - DEPOLARISING)):
        overlap = abs(np.vdot(change, directions[0])) / np.linalg.norm(change)
        print(f"its squared overlap with {name} is {overlap**2:.2f}")
    figure, row = panels(3, 11.5)
    for axes, draw in zip(row, (plot.covariance, plot.spectrum, plot.principal_component), strict=True):
        draw(posterior, ax=axes)
    return figure
