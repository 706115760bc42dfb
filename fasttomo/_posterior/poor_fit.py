"""Does the posterior fit the counts far worse than another state does?

The likeliest state fits better than the truth, since it also fits the noise. That gap in the deviance is about the
number of parameters, less those that positivity takes away. It depends on the truth's rank and on the shots, so it is
simulated. A posterior draw should fall short of the likeliest state by about the same gap.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.calibrated import with_mean_readout
from fasttomo._data.record import Record
from fasttomo._model.maximum import find_maximum
from fasttomo._model.systematics import ErrorModel
from fasttomo._posterior.predictions import Draws, at_mean_response, deviances, expected_counts, simulated_counts
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import PriorMap

_DRAWS = 16
_MOST_SIMULATIONS = 8
_DOUBTFUL = 2.0  # standard deviations of the excess, above which the gap is simulated again
_CERTAIN = 4.5  # and above which there is a warning
_LEAST_VARIANCE = 20  # of the excess. With few parameters, its tail is far heavier than a normal one


def poor_fit_warning(sample: Sample, prior_map: PriorMap, record: Record, errors: ErrorModel) -> str | None:
    """A warning if the draws' deviance exceeds the least one by far more than shot noise explains."""
    draws = Draws(sample, record, errors, _DRAWS)
    found = float(np.median(draws.deviances()))
    record = at_mean_response(with_mean_readout(record), sample, draws)
    least = least_deviance(record) / float(np.median(draws.scatter))
    simulations = simulated_gaps(record, draws.x)
    gaps = list[float]()
    score = (found - least) / math.sqrt(_LEAST_VARIANCE)
    while score > _DOUBTFUL and len(gaps) < _MOST_SIMULATIONS:
        gaps.append(next(simulations))
        usual = float(np.mean(gaps))
        score = (found - least - usual) / math.sqrt(2 * usual + _LEAST_VARIANCE)
    if score < _CERTAIN:
        return None
    kind = record.basis.kind
    return (
        f"The posterior fits the counts far worse than another {kind} does, so the estimates may be off by many error "
        f"bars. Either the prior {prior_map.prior} does not suit this {kind}, or the sampler has missed it. Compare "
        "with other priors, and in Python with maximum_likelihood."
    )


def least_deviance(record: Record) -> float:
    """The deviance of the likeliest state."""
    return _deviance(record, find_maximum(record, Backend(threads=1)).x)


def simulated_gaps(record: Record, truths: Floats) -> Iterator[float]:
    """For each of the truths (D², N) in turn, without end: its deviance less the least one, on new counts from it."""
    rng = np.random.default_rng(0)
    for truth in itertools.cycle(truths.T):
        expected = expected_counts(record, truth[:, None])[:, 0]
        simulated = replace(record, counts=simulated_counts(record, expected, rng))
        yield max(_deviance(simulated, truth) - least_deviance(simulated), 0)


def _deviance(record: Record, x: Floats) -> float:
    return float(deviances(record, expected_counts(record, x[:, None])[:, 0]).sum())
