"""Default and insightful priors on rebits and coins, and the recovery from a wrong one."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import fasttomo as ft
from fasttomo import plot
from fasttomo.priors import GADFLI, Coin, RealGinibre

from .drawing import PAULIS, bloch, panels


def _rebit(x: float, z: float) -> np.ndarray:
    return (np.eye(2) + x * PAULIS[0] + z * PAULIS[2]) / 2


def _disc(axes: Axes, states: np.ndarray, mean: np.ndarray, title: str) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, color="0.6", linewidth=0.6))
    axes.plot(*bloch(states).T[::2], ".", markersize=2, markeredgewidth=0)
    axes.plot(*bloch(mean)[::2], "o", color="C1")
    ticks, limits = (-1, 0, 1), (-1.15, 1.15)
    axes.set(title=title, xlabel="⟨X⟩", ylabel="⟨Z⟩", aspect=1, xticks=ticks, yticks=ticks, xlim=limits, ylim=limits)


def rebit_priors(mapper: Callable) -> Figure:
    """Two priors with one mean, and the second damped to the mean (1 + Z·2/3 + X/3) / 2."""
    shown = {
        "Pure": RealGinibre(2, rank=1),
        "Ginibre": RealGinibre(2),
        "Insightful": GADFLI(RealGinibre(2), _rebit(1 / 3, 2 / 3)),
    }
    figure, row = panels(3, 9.5, 3.2)
    for axes, (title, prior) in zip(row, shown.items(), strict=True):
        states = prior.sample(100_000, rng=0)
        _disc(axes, states[:2000], states.mean(axis=0), title)
        print(f"{title}: mean Bloch vector {bloch(states.mean(axis=0)).round(3)}")
    return figure


def coin_priors(mapper: Callable) -> Figure:
    """Insightful priors on the probability of heads."""
    figure, row = panels(4, 9.5, 2.6)
    for axes, (heads, out_of) in zip(row, ((1, 16), (4, 16), (1, 3), (15, 16)), strict=True):
        prior = GADFLI(Coin(), np.diag([heads, out_of - heads]) / out_of)
        probabilities = prior.sample(1_000_000, rng=0)[:, 0, 0].real
        axes.hist(probabilities, 50, (0, 1), density=True)
        axes.axvline(probabilities.mean(), color="C1")
        axes.set(title=f"Mean {heads}/{out_of}", xlabel="p", xlim=(0, 1))
        print(f"mean {heads}/{out_of} = {heads / out_of:.4f}: sampled {probabilities.mean():.4f}")
    row[0].set_ylabel("density")
    return figure


def wrong_prior(mapper: Callable) -> Figure:
    """30 random Pauli measurements of 10 shots overrule a prior whose mean is nearly orthogonal to the truth."""
    rng, truth = np.random.default_rng(0), _rebit(0.9, 0)
    updater = ft.Updater(GADFLI(RealGinibre(2), _rebit(-0.9, 0)), 2000, rng=rng)
    apparatus, design = ft.simulate.Apparatus(truth, rng=rng), ft.designs.pauli_bases(1)
    for _ in range(30):
        setting = design(rng)
        updater.update(setting, apparatus.measure(setting, 10))
    posterior, region = updater.posterior, updater.posterior.region(0.99)
    figure, (axes,) = panels(1, 4.6, 4.6)
    plot.cloud(posterior, level=0.99, prior=True, truth=truth, ax=axes)
    print(f"X = {posterior.expectation('X')}, Z = {posterior.expectation('Z')}")
    print(f"{region} holds the truth: {truth in region}")
    return figure
