"""Does the prior hold the posterior away from where the data point?

If the truth came from the prior, a posterior draw could not be told from the truth. Both checks rest on that.
"""

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo._model.systematics import ErrorModel
from fasttomo._posterior.predictions import Draws, variances
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._backend import Backend
from fasttomo.priors._from_sampler import LostSamplerError
from fasttomo.priors._prior import PriorMap

_LEAST_BIAS = 1.75  # in standard deviations; less is not worth a warning
_SMALLEST_TAIL = 0.005  # the share of truths from the prior that may draw a false warning


def conflict_warning(sample: Sample, prior_map: PriorMap, record: Record, errors: ErrorModel) -> str | None:
    """A warning if the data lie far from the prior's guess, or indicate another purity than it allows."""
    prior = prior_map.prior
    factor_map = prior_map.factor_map
    has_guess = factor_map is None or factor_map.damping is not None
    draws = Draws(sample, record, errors, 256 if len(record.counts) < 10_000 else 64)
    kind = record.basis.kind
    if has_guess and _tail_probability(draws.x, prior_map) < _SMALLEST_TAIL:
        return (
            f"The prior and the data conflict: the counts indicate a {kind} far from the prior's mean, which {prior} "
            "makes very improbable. The estimate may be pulled towards that mean. Check the mean, and compare with a "
            "fit under the default prior."
        )
    if factor_map is not None and factor_map.shape == "power-law" and not has_guess:
        return None  # it learns the purity from the data
    low, pull, high = np.quantile(_purity_pulls(draws), [0.16, 0.5, 0.84])
    # The pull on the truth has variance 1. What does not show among the draws varies between data sets.
    std_between_data_sets = np.sqrt(max(1 - (high - low) ** 2 / 4, 0))
    if abs(pull) < max(3 * std_between_data_sets, _LEAST_BIAS):
        return None
    direction = "purer" if pull > 0 else "more mixed"
    return (
        f"The prior and the data conflict: the counts indicate a {direction} {kind} than "
        f"{prior} gives, by {abs(pull):.1f} standard deviations. The purity and the fidelity are therefore "
        "biased. Use the default prior."
    )


def _tail_probability(draws: Floats, prior_map: PriorMap) -> float:
    """The probability that a draw from the prior lies as far from the prior's mean as one from the posterior does."""
    try:
        guesses = prior_map.draw(min(max(2**23 // len(draws), 256), 4000), Backend(), np.random.default_rng(0))
    except LostSamplerError:
        return 1.0
    centre = guesses.mean(axis=1, keepdims=True)
    expected, found = (np.linalg.norm(x - centre, axis=0) for x in (guesses, draws))
    return float(np.mean(expected[:, None] >= found - 1e-9))


def _purity_pulls(draws: Draws) -> Floats:
    """The likelihood's slope away from white noise at each draw, in units of its own noise."""
    noisier = draws.x * (1 - 1e-4)
    noisier[0] = draws.x[0]
    expected = draws.expected()
    change = expected - draws.expected(noisier)
    weighted = change / variances(draws.record, expected)
    slope = np.einsum("kn,kn->n", weighted, draws.record.counts[:, None] - expected)
    information = np.einsum("kn,kn->n", weighted, change)
    return np.asarray(slope / np.sqrt(information * draws.scatter + 1e-18))
