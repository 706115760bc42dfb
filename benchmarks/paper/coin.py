"""Tracking a coin whose bias oscillates, by diffusion alone."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import fasttomo as ft

from ..calibration.runner import print_header, print_row, repeat
from .drawing import panels, plot_mean

SHOTS = (1, 25)
FREQUENCIES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45)


def _tone(frequency: float, steps: int) -> np.ndarray:
    return (1 + np.cos(2 * np.pi * frequency * np.arange(steps))) / 2


def _track(probabilities: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """The estimate of the probability of heads after each step. The diffusion rate is learned."""
    tracker = ft.Tracker(ft.priors.Coin(), 1000, diffusion=stats.lognorm(1, scale=0.05), rng=rng)
    estimates = []
    for time, heads in enumerate(rng.binomial(shots, probabilities)):
        tracker.update("Z", [heads, shots - heads], time=time)
        estimates.append(tracker.posterior.mean[0, 0].real)
    return np.array(estimates)


def two_tones(mapper: Callable) -> Figure:
    """Frequencies of 1/80 and 1/294 of the sampling rate."""
    probabilities = (_tone(1 / 80, 600) + _tone(1 / 294, 600)) / 2
    figure, row = panels(2, 9.5, 3)
    for axes, shots in zip(row, SHOTS, strict=True):
        estimates = _track(probabilities, shots, np.random.default_rng(0))
        axes.plot(estimates, linewidth=0.9, label="estimate")
        axes.plot(probabilities, "k", linewidth=0.9, label="truth")
        axes.set(title=f"Shots a step: {shots}", xlabel="step", ylabel="p", ylim=(0, 1))
        error = np.sqrt(np.mean((estimates - probabilities) ** 2))
        print(f"{shots} a step: rms error {error:.3f}, against {probabilities.std():.3f} for the best constant")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _relative_errors(shots: int, rng: np.random.Generator) -> list[float]:
    """At each frequency, the squared error over that of always saying one half, once the rate has been learned."""
    errors = []
    for frequency in FREQUENCIES:
        probabilities = _tone(frequency, 600)
        misses = (_track(probabilities, shots, rng) - probabilities)[200:]
        errors.append(np.mean(misses**2) / probabilities[200:].var())
    return errors


def tracking_limit(mapper: Callable) -> Figure:
    """One tone, at rising frequencies."""
    figure, (axes,) = panels(1, 6.5)
    print_header("Shots a step", *map(str, FREQUENCIES))
    for shots in SHOTS:
        errors = repeat(partial(_relative_errors, shots), "tracking limit", 3, mapper)
        plot_mean(axes, FREQUENCIES, errors, f"shots a step: {shots}", marker=".")
        print_row(shots, *(f"{error:.2f}" for error in errors.mean(axis=0)))
    axes.axvline(0.1, color="0.5", linestyle=":", label="the paper's limit")
    axes.set(xscale="log", xlabel="frequency / sampling rate", ylabel="squared error / that of p = ½", ylim=(0, None))
    axes.legend()
    return figure
