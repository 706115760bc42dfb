"""Tracked posteriors. Their warnings and their methods paragraph come from the counts of all times together."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fasttomo._data.record import Record
from fasttomo._inference.history import History
from fasttomo._inference.online import MEAN_READOUT
from fasttomo._messages import counted
from fasttomo._posterior.completeness import completeness_warning
from fasttomo._posterior.methods import describe_counts
from fasttomo._posterior.posterior import Posterior
from fasttomo._posterior.provenance import Provenance
from fasttomo._posterior.result import Result, Tracked
from fasttomo._posterior.sample import Sample
from fasttomo._posterior.unmeasured import Unmeasured
from fasttomo.priors._prior import PriorMap

AS_SHOTS = "The data included expectation values, each taken as many shots of low visibility."
"""A note that marks such a record, not a warning. Checkpoints hold it, and it is recognised by its exact text."""


class PooledCounts:
    """The counts of a series, summed by setting. A live tracker may have discarded them."""

    def __init__(
        self, history: History, updates: int, prior_map: PriorMap, seed: int | None, has_background: bool = False
    ):
        self._history = history
        self._updates = updates
        self._prior_map = prior_map
        self._seed = seed
        self._has_background = has_background

    @classmethod
    def of(cls, records: Iterable[tuple[str, Record]], prior_map: PriorMap, seed: int | None) -> "PooledCounts":
        """The sums over the updates, each given as a key and a record."""
        merged = dict[str, Record]()
        updates = 0
        has_background = False
        for key, record in records:
            updates += 1
            has_background = has_background or record.accidentals is not None
            earlier = merged.get(key) or Record(record.layout, np.zeros(len(record.counts)))
            merged[key] = replace(earlier, counts=earlier.counts + record.counts).noting(*record.notes)
        return cls(History(merged), updates, prior_map, seed, has_background)

    @cached_property
    def record(self) -> Record | None:
        """All the counts as one record. None if there are none, or if they were discarded."""
        return self._history.merged()

    @cached_property
    def incompleteness(self) -> str | None:
        """The warning of `fit`, if the settings leave directions unmeasured."""
        return None if self.record is None else completeness_warning(self._prior_map.space, self.record)

    @cached_property
    def tracked(self) -> Tracked | None:
        """The text for a posterior's methods paragraph, and its warnings about the counts."""
        record = self.record
        if record is None:
            return None
        if self._has_background:
            record = replace(record, accidentals=np.zeros(len(record.counts)))
        sentences = [AS_SHOTS if AS_SHOTS in record.notes else describe_counts(record)]
        if MEAN_READOUT in record.notes:
            sentences.append("The readout error was fixed at its mean under a calibration.")
        sentences.append(f"The data came in a series of {counted(self._updates, 'update')}.")
        warnings = [note for note in record.notes if note != AS_SHOTS]
        if self.incompleteness:
            warnings.append(self.incompleteness)
        return Tracked(" ".join(sentences), tuple(warnings))

    def posterior(self, sample: Sample) -> Posterior:
        """The posterior of one time, from its sample."""
        result = _TrackedResult(sample, self._prior_map, None)
        result.pooled = self
        result.provenance = Provenance.now(rng=self._seed)
        return Posterior(result)


class _TrackedResult(Result):
    """A result that looks at the counts only when asked, so that a live tracker's posterior stays quick."""

    pooled: PooledCounts

    @cached_property
    def tracked(self) -> Tracked | None:  # type: ignore[override]
        return self.pooled.tracked

    @cached_property
    def unmeasured(self) -> Unmeasured | None:
        record = self.pooled.record
        return Unmeasured.of(self.sample, self.space, record) if record and self.pooled.incompleteness else None
