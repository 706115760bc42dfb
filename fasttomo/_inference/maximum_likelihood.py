"""The maximum-likelihood estimate, with which the Bayesian mean is usually compared."""

import warnings

from fasttomo._checks import Complexes, TomographyWarning
from fasttomo._data.data import Data, record_of
from fasttomo._model.maximum import FINE, find_maximum
from fasttomo._operators.space import Space
from fasttomo._posterior.unmeasured import Directions
from fasttomo.kernels._backend import Backend

_UNFINISHED = (
    "The search for the maximum of the likelihood ran out of steps, so a {} with a slightly higher likelihood "
    "exists. This happens when some directions are measured far better than others. Add shots to the poorly measured "
    "settings, or use fit."
)
_NOT_UNIQUE = (
    "The settings leave some directions unmeasured, so another {} may be just as likely as this one. Add the missing "
    "settings, or use fit, whose error bars include this uncertainty."
)


def maximum_likelihood(data: Data, *, backend: str = "auto") -> Complexes:
    """The density matrix, or Choi state, that maximises the likelihood of the counts: the paper's Eq. (2).

    It has no error bar. It is usually of lower rank than the truth, and its fidelity is biased.

    Args:
        data: Any data that `fit` takes. Declared readout error, exposures and accidentals are part of the likelihood.
            If the data have a calibration, the readout error is fixed at its mean.
        backend: As for `fit`.

    A `TomographyWarning` is raised if the settings leave a direction unmeasured, since the maximum may not be unique.

    >>> data = Data.from_counts({"X": [60, 40], "Y": [50, 50], "Z": [90, 10]})
    >>> maximum_likelihood(data).real.round(3).tolist()
    [[0.9, 0.1], [0.1, 0.1]]
    """
    record = record_of(data)
    basis = record.basis
    maximum = find_maximum(record, Backend(backend), FINE)
    if not maximum.is_finished:
        warnings.warn(_UNFINISHED.format(basis.kind), TomographyWarning, stacklevel=2)
    if not basis.is_oscillator and not Directions(record, Space(basis, basis.size), maximum.x).are_all_measured:
        warnings.warn(_NOT_UNIQUE.format(basis.kind), TomographyWarning, stacklevel=2)
    return basis.matrices(maximum.x)
