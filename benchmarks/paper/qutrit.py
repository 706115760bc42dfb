"""The risk of qutrit tomography under four priors."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

import fasttomo as ft
from fasttomo.priors import GADFLI, Ginibre

from ..calibration.cells import qutrit_settings
from ..calibration.runner import mean_and_error, print_header, print_row, repeat
from .drawing import panels, plot_mean

SHOTS = 20
CHECKPOINTS = (1, 5, 20, 70, 200)
PRIORS = {
    "Default (Ginibre)": Ginibre(3),
    "Insightful": GADFLI(Ginibre(3), np.diag([0.9, 0.05, 0.05])),
    "Biased": GADFLI(Ginibre(3), np.diag([0.87, 0.065, 0.065])),
    "Nearly orthogonal": GADFLI(Ginibre(3), np.diag([0.065, 0.065, 0.87])),
}


def _exact_losses(rng: np.random.Generator) -> np.ndarray:
    """Every prior meets the same counts. Their order does not matter, so they go in a checkpoint at a time."""
    truth, settings = PRIORS["Insightful"].sample(1, rng)[0], qutrit_settings()
    apparatus = ft.simulate.Apparatus(truth, rng=rng)
    updaters = [ft.Updater(prior, 256, rng=rng) for prior in PRIORS.values()]
    losses = []
    for steps in np.diff(CHECKPOINTS, prepend=0):
        repeats = np.bincount(rng.integers(len(settings), size=steps), minlength=len(settings))
        data = ft.Data.from_effects(settings, list(map(apparatus.measure, settings, SHOTS * repeats)))
        for updater in updaters:
            updater.update(data)
        losses.append([np.linalg.norm(updater.posterior.mean - truth) ** 2 for updater in updaters])
    return np.transpose(losses)


def _liu_west_losses(rng: np.random.Generator) -> np.ndarray:
    """The paper's sampler under the default prior, one setting at a time."""
    sizes = {"steps": CHECKPOINTS[-1], "shots": SHOTS, "trials": 1, "n_particles": 2000}
    design = ft.designs.stabilizer_states(3)
    study = ft.simulate.study(Ginibre(3), design, truths=PRIORS["Insightful"], method="liu-west", rng=rng, **sizes)
    return study.risk[list(CHECKPOINTS)]


def risk(mapper: Callable) -> Figure:
    """Truths come from the insightful prior, and each setting is a random stabiliser state."""
    curves = dict(zip(PRIORS, repeat(_exact_losses, "qutrit", 1200, mapper).swapaxes(0, 1), strict=True))
    curves["Default, liu-west"] = repeat(_liu_west_losses, "qutrit", 40, mapper)
    figure, (axes,) = panels(1, 6.5, 4)
    print_header("Prior", "Trials", "Risk after 200 settings")
    for name, losses in curves.items():
        plot_mean(axes, CHECKPOINTS, losses, name, marker=".", linestyle="-" if name in PRIORS else "--")
        print_row(name, len(losses), "{:.5f} ± {:.5f}".format(*mean_and_error(losses[:, -1])))
    axes.set(xscale="log", yscale="log", xlabel=f"settings of {SHOTS} shots", ylabel="risk (squared norm)")
    axes.legend()
    return figure
