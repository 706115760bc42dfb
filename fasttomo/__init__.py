"""Bayesian quantum state and process tomography."""

from fasttomo import channels, kernels, priors
from fasttomo._checks import TomographyWarning
from fasttomo._data.data import Data
from fasttomo._inference.fit import fit, fit_many
from fasttomo._io.read import read, read_series
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.posterior import Posterior

__all__ = [
    "Data",
    "Estimate",
    "Posterior",
    "TomographyWarning",
    "channels",
    "fit",
    "fit_many",
    "kernels",
    "priors",
    "read",
    "read_series",
]
