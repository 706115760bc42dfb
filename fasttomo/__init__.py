"""Bayesian quantum state and process tomography."""

from fasttomo._checks import TomographyWarning
from fasttomo._data.data import Data

__all__ = ["Data", "TomographyWarning"]
