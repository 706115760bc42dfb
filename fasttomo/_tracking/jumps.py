"""Whether counts are beyond belief under the forecast.

Each test is a Bayes factor against the filter's own evidence. If the forecast is right, such a factor exceeds
exp(ODDS) with a probability of at most exp(−ODDS), however few or many the shots.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo._tracking.observation import Observation

ODDS = 12.0  # the log odds against a jump at any one update: under one false jump in 160,000
_SPARSE = 20  # shots in an update, below which only several updates together can show a jump
_POOLED = 32, 256  # updates that are tested together, in windows that overlap by half


class Recent(NamedTuple):
    """A sparse update, with the log evidence that the filter gave it."""

    key: str
    record: Record
    log_evidence: float


def is_surprising(seen: Observation, log_evidence: float, forecast: Callable[[], Floats]) -> bool:
    """Whether probabilities that stray from the forecast's mean, by any of several amounts, explain the counts better."""
    shortfall = seen.saturated - log_evidence
    if shortfall < ODDS or shortfall < ODDS + seen.dof / 2:
        return False
    concentrations = np.r_[0, 4.0 ** np.arange(2, math.log(seen.shots.max() + 1, 4) + 1)]
    evidences = _dirichlet_evidence(seen, 0.5 + np.outer(seen.probabilities(forecast()), concentrations))
    return bool(evidences.max() - math.log(len(evidences)) - log_evidence > ODDS)


def is_explained(seen: Observation, log_evidence: float, reopened: Floats, n_free: int) -> bool:
    """Whether a new state is what the counts ask for. If they scatter beyond shot noise, no state fits them."""
    fit = seen.log_likelihood(reopened)
    fitted = min(seen.dof, n_free)
    scatter = max(2 * (seen.saturated - fit) / (seen.dof - fitted + 4), 1) if seen.dof > fitted else 1
    return fit - log_evidence > scatter * (ODDS / 2 + fitted / 2 + 2 * math.sqrt(fitted))


def remembered(recent: tuple[Recent, ...], seen: Observation, log_evidence: float) -> tuple[Recent, ...]:
    """The latest run of sparse updates, after this one."""
    if seen.total >= _SPARSE or seen.record.accidentals is not None:
        return ()
    kept = recent if len(recent) < 3 * _POOLED[-1] // 2 - 1 else recent[_POOLED[-1] // 2 :]
    return (*kept, Recent(seen.key, seen.record, log_evidence))


def has_strayed(recent: tuple[Recent, ...]) -> bool:
    """Whether fixed probabilities for each setting, unknown beforehand, explain the latest sparse updates better."""
    if not recent or len(recent) % (_POOLED[0] // 2):
        return False
    return any(_pooled_odds(recent[-n:]) > ODDS for n in _POOLED if len(recent) >= n and len(recent) % (n // 2) == 0)


def _pooled_odds(recent: tuple[Recent, ...]) -> float:
    records: dict[str, list[Record]] = {}
    for key, record, _ in recent:
        records.setdefault(key, []).append(record)
    odds = -sum(update.log_evidence for update in recent)
    for same in records.values():
        counts = np.array([record.counts for record in same]).sum(axis=0).tolist()
        starts = same[0].layout.starts.tolist()
        for first, last in itertools.pairwise(starts):
            odds += sum(math.lgamma(0.5 + count) - math.lgamma(0.5) for count in counts[first:last])
            odds -= math.lgamma((last - first) / 2 + sum(counts[first:last])) - math.lgamma((last - first) / 2)
    return odds


def _dirichlet_evidence(seen: Observation, alphas: Floats) -> Floats:
    """The log evidence if each setting's probabilities are Dirichlet distributed, for each column of parameters."""
    from scipy.special import gammaln

    totals = seen.layout.totals
    counts = seen.counts[:, None]
    outcomes = gammaln(alphas + counts) - gammaln(alphas)
    settings = gammaln(totals(alphas + counts)) - gammaln(totals(alphas))
    return np.asarray(outcomes.sum(axis=0) - settings.sum(axis=0))
