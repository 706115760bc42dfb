"""Compare two models of the same counts."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo._model.systematics import ErrorModel
from fasttomo._posterior.formatting import with_error
from fasttomo._posterior.result import Result


class BayesFactor(NamedTuple):
    """The natural logarithm of a Bayes factor, and its Monte Carlo standard error."""

    log: float
    error: float

    def __repr__(self) -> str:
        return f"log Bayes factor {with_error(self.log, self.error)}"


def require_same_data(first: Record | None, second: Record | None) -> None:
    """Refuse records with different likelihoods. The order of their settings does not matter."""
    if first is None or second is None:
        raise ValueError("a Bayes factor needs posteriors that hold their counts, got a marginal or a tracked one")
    if first.basis is not second.basis or not np.allclose(_fingerprint(first), _fingerprint(second), 1e-12, 1e-9):
        raise ValueError(
            "other must be a posterior of the same data, but its counts, settings or apparatus differ; "
            "the evidences of different data cannot be compared"
        )


def require_same_pooling(first: Result, second: Result) -> None:
    """Pooling repeated values drops their χ² from the evidence. An online run pools them only after it has that."""
    sizes = [0 if each.record is None else np.count_nonzero(each.record.layout.is_normal) for each in (first, second)]
    pooled = first if sizes[0] < sizes[1] else second
    if sizes[0] != sizes[1] and pooled.provenance.sampling is not None:
        raise ValueError("other must be a posterior of the same data, but only one of them pools repeated values")


def require_same_errors(first: ErrorModel, second: ErrorModel) -> None:
    """Refuse errors of the apparatus that only one side was given automatically. Declared ones are a user's choice."""
    if first.systematics != second.systematics and (first.is_automatic or second.is_automatic):
        automatic = first if first.is_automatic else second
        raise ValueError(
            f"these counts scatter beyond shot noise, so one fit learned {automatic.systematics} by itself, and the "
            "other did not. Their Bayes factor would credit the prior with what those errors explain. Give both the "
            "same systematics; to compare errors of the apparatus, declare them on both sides"
        )


def _fingerprint(record: Record) -> Floats:
    """Sums over all counts, taken at a few arbitrary states of full rank."""
    size = record.basis.size
    probes = np.random.default_rng(0).uniform(-1, 1, (size**2, 3)) / size**2
    probes[0] = size**-0.5
    probabilities = record.layout.probabilities(probes)
    background = np.zeros(len(probabilities)) if record.accidentals is None else record.accidentals
    calibration = np.zeros(1) if record.calibration is None else record.calibration.counts.ravel()
    terms = np.where(record.layout.is_normal[:, None], probabilities, np.log(np.abs(probabilities) + 1e-300))
    return np.r_[
        record.counts.sum(),
        record.counts @ terms,
        background @ probabilities,
        calibration @ np.sqrt(np.arange(len(calibration)) + 1),
    ]
