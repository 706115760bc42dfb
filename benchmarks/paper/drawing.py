"""What the figures share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..calibration.runner import mean_and_error

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def bloch(states: np.ndarray) -> np.ndarray:
    """The Bloch vectors (..., 3) of qubit states."""
    return np.einsum("...ij,aji->...a", states, PAULIS).real


def panels(count: int, width: float, height: float = 3.6) -> tuple[Figure, np.ndarray]:
    """A figure with a row of axes."""
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def plot_mean(axes: Axes, x: np.ndarray, trials: np.ndarray, label: str, **style: object) -> None:
    """The mean over trials, in a band of one standard error."""
    mean, error = mean_and_error(trials)
    (line,) = axes.plot(x, mean, label=label, **style)
    axes.fill_between(x, mean - error, mean + error, color=line.get_color(), alpha=0.25, linewidth=0)
