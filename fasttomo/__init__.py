"""Bayesian quantum state and process tomography."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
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

# Each name is loaded when it is first used, so a program waits only for the parts that it needs.
_SUBMODULES = "channels", "designs", "kernels", "plot", "priors", "simulate"
_HOMES = {
    "Data": "_data.data",
    "Estimate": "_posterior.estimate",
    "Posterior": "_posterior.posterior",
    "Systematics": "_model.systematics",
    "TomographyWarning": "_checks",
    "Track": "_tracking.series",
    "Tracker": "_tracking.tracker",
    "Updater": "_inference.updater",
    "fit": "_inference.fit",
    "fit_many": "_inference.fit",
    "load": "_load",
    "maximum_likelihood": "_inference.maximum_likelihood",
    "read": "_io.read",
    "read_many": "_io.read",
    "read_series": "_io.read",
    "track": "_tracking.series",
    "trackable_bandwidth": "_tracking.tracker",
}


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return import_module(f"fasttomo.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fasttomo' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"fasttomo.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
