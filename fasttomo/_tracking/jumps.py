"""Tests for a jump: whether counts are too improbable under the forecast.

Each test is a Bayes factor against the filter's own evidence. If the forecast is right, such a factor exceeds
exp(LOG_ODDS) with a probability of at most exp(−LOG_ODDS), however few or many the shots.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo._tracking.observation import Observation

LOG_ODDS = 12.0  # against a jump at any one update: under one false jump in 160,000
_FEW_SHOTS = 20  # with fewer in each update, only several updates together can show a jump
# Such updates are tested together, in groups of two lengths. Successive groups overlap by half.
_SHORT_GROUP = 32
_LONG_GROUP = 256


class SmallUpdate(NamedTuple):
    """An update with few shots, and the log evidence that the filter gave it."""

    key: str
    record: Record
    log_evidence: float


def is_improbable(observation: Observation, log_evidence: float, forecast_mean: Callable[[], Floats]) -> bool:
    """Whether the counts are explained far better by Dirichlet probabilities, of several widths, about the forecast."""
    shortfall = observation.saturated_log_likelihood - log_evidence
    if shortfall < LOG_ODDS or shortfall < LOG_ODDS + observation.dof / 2:
        return False
    powers = np.arange(2, math.log(observation.shots.max() + 1, 4) + 1)
    concentrations = np.r_[0, 4.0**powers]
    alphas = 0.5 + np.outer(observation.probabilities(forecast_mean()), concentrations)
    alternatives = _dirichlet_log_evidence(observation, alphas)
    log_bayes_factor = alternatives.max() - math.log(len(alternatives)) - log_evidence
    return bool(log_bayes_factor > LOG_ODDS)


def is_explained_by(observation: Observation, log_evidence: float, new_state: Floats, n_free: int) -> bool:
    """Whether a new state fits the counts far better than the forecast. None does if they scatter beyond shot noise."""
    log_likelihood = observation.log_likelihood(new_state)
    n_fitted = min(observation.dof, n_free)
    overdispersion = 1.0
    if observation.dof > n_fitted:
        deviance = 2 * (observation.saturated_log_likelihood - log_likelihood)
        overdispersion = max(deviance / (observation.dof - n_fitted + 4), 1)
    threshold = LOG_ODDS / 2 + n_fitted / 2 + 2 * math.sqrt(n_fitted)
    return log_likelihood - log_evidence > overdispersion * threshold


def recent_after(
    recent: tuple[SmallUpdate, ...], observation: Observation, log_evidence: float
) -> tuple[SmallUpdate, ...]:
    """The latest unbroken sequence of small updates, after one more update."""
    if observation.total >= _FEW_SHOTS or observation.record.accidentals is not None:
        return ()
    overlap = _LONG_GROUP // 2
    if len(recent) + 1 >= _LONG_GROUP + overlap:
        recent = recent[overlap:]
    return (*recent, SmallUpdate(observation.key, observation.record, log_evidence))


def are_improbable_together(recent: tuple[SmallUpdate, ...]) -> bool:
    """Whether the latest small updates are explained far better by fixed, unknown probabilities for each setting."""
    for length in (_SHORT_GROUP, _LONG_GROUP):
        is_due = len(recent) >= length and len(recent) % (length // 2) == 0
        if is_due and _group_log_bayes_factor(recent[-length:]) > LOG_ODDS:
            return True
    return False


def _group_log_bayes_factor(group: tuple[SmallUpdate, ...]) -> float:
    """For fixed probabilities with a Dirichlet(½) prior, against the filter."""
    records_by_key: dict[str, list[Record]] = {}
    for key, record, _ in group:
        records_by_key.setdefault(key, []).append(record)
    log_factor = -sum(update.log_evidence for update in group)
    for records in records_by_key.values():
        totals = np.array([record.counts for record in records]).sum(axis=0).tolist()
        for start, stop in itertools.pairwise(records[0].layout.starts.tolist()):
            counts = totals[start:stop]
            alpha_sum = len(counts) / 2
            log_factor += sum(math.lgamma(0.5 + count) - math.lgamma(0.5) for count in counts)
            log_factor -= math.lgamma(alpha_sum + sum(counts)) - math.lgamma(alpha_sum)
    return log_factor


def _dirichlet_log_evidence(observation: Observation, alphas: Floats) -> Floats:
    """The log evidence if each setting's probabilities are Dirichlet distributed, for each column of parameters."""
    from scipy.special import gammaln

    totals = observation.layout.totals
    counts = observation.counts[:, None]
    outcomes = gammaln(alphas + counts) - gammaln(alphas)
    settings = gammaln(totals(alphas + counts)) - gammaln(totals(alphas))
    return np.asarray(outcomes.sum(axis=0) - settings.sum(axis=0))
