"""Tracking a diffusing qubit while its rate is learned."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import fasttomo as ft

from ..calibration.runner import ratio_and_error, repeat
from .drawing import bloch, panels

RATE, SHOTS, PARTICLES, STEPS, STRIDE = 0.0045, 25, 3000, 4000, 10


def _run(rng: np.random.Generator) -> list[np.ndarray]:
    """At every tenth step: the Bloch vectors of the truth, a learning filter and one told the rate; and the rate."""
    prior, design = ft.priors.Ginibre(2), ft.designs.pauli_bases(1)
    apparatus = ft.simulate.Apparatus(prior.sample(1, rng)[0], diffusion=RATE, rng=rng)
    learning = ft.Tracker(prior, PARTICLES, diffusion=stats.lognorm(1, scale=0.006), rng=rng)
    told = ft.Tracker(prior, PARTICLES, diffusion=RATE, rng=rng)
    trace = []
    for time in range(1, STEPS + 1):
        setting = design(rng)
        counts = apparatus.measure(setting, SHOTS, time=time)
        learning.update(setting, counts, time=time)
        told.update(setting, counts, time=time)
        if time % STRIDE == 0:
            states = np.array([apparatus.truth, learning.posterior.mean, told.posterior.mean])
            trace.append(np.append(bloch(states), learning.diffusion.mean))
    return trace


def diffusing(mapper: Callable) -> Figure:
    """The first of 16 runs, and the rate that each of them learns."""
    runs = repeat(_run, "diffusing qubit", 16, mapper)
    truth, learning, told, rates = np.split(runs, [3, 6, 9], axis=2)
    errors = [np.sum((estimate - truth) ** 2, axis=2).mean(axis=1) / 2 for estimate in (learning, told)]
    print("squared error: {:.5f} learning the rate, {:.5f} told it".format(*np.mean(errors, axis=1)))
    print("their ratio: {:.3f} ± {:.3f}".format(*ratio_and_error(*errors)))
    misses = np.abs(rates[:, -1, 0] / RATE - 1)
    print(f"final rate: median miss {np.median(misses):.0%}, worst {misses.max():.0%}")
    print(f"within 25% in {np.sum(misses < 0.25)} of {len(misses)} runs")

    figure, (left, right) = panels(2, 9.5)
    times = np.arange(STRIDE, STEPS + 1, STRIDE)
    left.plot(times, truth[0], "k", linewidth=0.7)
    left.plot(times, learning[0], linewidth=0.9, label=["⟨X⟩", "⟨Y⟩", "⟨Z⟩"])
    left.set(title="One run, with the truth in black", xlabel="step")
    left.legend(ncols=3)
    right.plot(times, rates[..., 0].T, color="C0", linewidth=0.5)
    right.axhline(RATE, color="k")
    right.set(title="The learned rate in every run", xlabel="step", ylim=(0, 3 * RATE))
    return figure
