"""Bayesian quantum state and process tomography."""

from fasttomo import channels, designs, kernels, priors, simulate
from fasttomo._checks import TomographyWarning
from fasttomo._data.data import Data
from fasttomo._inference.fit import fit, fit_many
from fasttomo._inference.maximum_likelihood import maximum_likelihood
from fasttomo._inference.updater import Updater
from fasttomo._io.read import read, read_many, read_series
from fasttomo._load import load
from fasttomo._model.systematics import Systematics
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.posterior import Posterior
from fasttomo._tracking.series import Track, track
from fasttomo._tracking.tracker import Tracker, trackable_bandwidth

__all__ = [
    "Data",
    "Estimate",
    "Posterior",
    "Systematics",
    "TomographyWarning",
    "Track",
    "Tracker",
    "Updater",
    "channels",
    "designs",
    "fit",
    "fit_many",
    "kernels",
    "load",
    "maximum_likelihood",
    "priors",
    "read",
    "read_many",
    "read_series",
    "simulate",
    "track",
    "trackable_bandwidth",
]


def __getattr__(name: str) -> object:
    """Load `plot`, and with it Matplotlib, only when it is asked for."""
    if name == "plot":
        import fasttomo.plot

        return fasttomo.plot
    raise AttributeError(f"module 'fasttomo' has no attribute {name!r}")
