"""Does the posterior fit the counts far worse than another state does?

A posterior draw should fall short of the likeliest state by about as much as the truth does.
"""

import math

import numpy as np

from fasttomo._data.calibrated import with_mean_readout
from fasttomo._data.record import Record
from fasttomo._model.systematics import ErrorModel
from fasttomo._posterior.apparatus import at_mean_response
from fasttomo._posterior.overfit import least_deviance, simulated_gaps
from fasttomo._posterior.predictions import Draws
from fasttomo._posterior.sample import Sample
from fasttomo.priors._prior import PriorMap

_DRAWS = 16
_MOST_SIMULATIONS = 8
# standard deviations of the excess: to simulate again, and to warn
_DOUBTFUL = 2.0
_CERTAIN = 4.5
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
        f"The posterior fits the counts far worse than another {kind} does: its deviance is {found:,.0f}, and the "
        f"least is {least:,.0f}, where a gap of about {usual:,.0f} is expected. The prior {prior_map.prior} does not suit "
        f"this {kind}, or the sampler has missed it, so the estimates may be off by many error bars. Compare with "
        "the maximum-likelihood estimate, and with other priors."
    )
